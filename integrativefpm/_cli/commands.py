"""What `demo` and `fit` do. Each returns the text to print."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from .._estimators.calibration import calibration
from .._estimators.compare import compare
from .._estimators.doubly_robust import doubly_robust
from .._estimators.integrative_fpm import integrative_fpm
from .._estimators.ipw import ipw
from .._estimators.mass_imputation import mass_imputation
from .._files.read import options_of, read_file
from .._inference.bootstrap import Bootstrap
from .._references.census import Census
from .._references.survey_design import SurveyDesign
from .._results.collections import flatten
from .._results.display.report import report
from .._results.display.summary import summarise_subgroups
from .._results.display.writing import check_target, write_text
from ..datasets import rand_health
from ..errors import DataError
from .formats import as_json, weights_csv

_ESTIMATORS: list[Callable[..., Any]] = [
    integrative_fpm,
    ipw,
    mass_imputation,
    doubly_robust,
    calibration,
    compare,
]
_SHARED = "family keep sampling_formula freq_weights population_size hajek missing unmatched seed"
_OWN = "lambda_a lambda_b propensity link trim method k"
_DESIGN = "strata clusters fpc lonely replicates replicate_type rho scale rscales mse"


def demo() -> str:
    data = rand_health()
    result = integrative_fpm("visits ~ .", data.nonprob, data.prob, weights="weight")
    low, high = result.conf_int()
    return (
        f"The population is {len(data.population):,} person-years of the RAND Health Insurance "
        "Experiment.\nThe sicker are likelier to join the panel; the survey does not ask about "
        f"visits.\n\n{result.summary()}\n\n"
        f"Naive mean     {result.naive:.4f}\n"
        f"Adjusted mean  {result.est:.4f}  (95% interval {low:.4f} to {high:.4f})\n"
        f"True mean      {data.truth:.4f}"
    )


def fit(options: Namespace) -> str:
    inputs = options.nonprob, options.prob
    targets = [path for path in (options.write_weights, options.report) if path]
    for path in targets:
        check_target(path, inputs)
    if len({path.resolve() for path in targets}) < len(targets):
        raise DataError("--write-weights and --report name the same file. Give each its own.")
    if options.write_weights and options.write_weights.suffix.lower() not in (".csv", ".txt", ""):
        raise DataError("--write-weights writes plain CSV. Give a name that ends in .csv.")
    estimator = {function.__name__: function for function in _ESTIMATORS}[options.estimator]
    arguments = _arguments(options, estimator)
    reading = _reading(options, inputs)
    nonprob = read_file(str(inputs[0]), reading[0], numbered=bool(options.write_weights))
    prob = read_file(str(inputs[1]), reading[1])
    reference = _reference(options, prob)
    if reference is prob:
        arguments["weights"] = options.weights
    fitted = estimator(options.formula, nonprob, reference, **arguments)

    results = flatten(fitted)
    subgroups = [[result.by(columns) for columns in options.by or ()] for result in results]
    files = {}
    if options.write_weights:
        files[options.write_weights] = weights_csv(results, len(nonprob))
    if options.report:
        files[options.report] = report(fitted, subgroups)
    for path, text in files.items():
        write_text(path, text, inputs)
    if options.json:
        return as_json(fitted, subgroups)
    tables = [
        summarise_subgroups(table, result.estimator)
        for result, own in zip(results, subgroups, strict=True)
        for table in own
    ]
    return "\n\n".join(map(str, [fitted.summary(), *tables]))


def _given(options: Namespace, names: str) -> dict[str, Any]:
    return {name: value for name in names.split() if (value := getattr(options, name)) is not None}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _arguments(options: Namespace, estimator: Callable[..., Any]) -> dict[str, Any]:
    own = _given(options, _OWN)
    for name in own.keys() - inspect.signature(estimator).parameters.keys():
        takers = [f.__name__ for f in _ESTIMATORS if name in inspect.signature(f).parameters]
        raise DataError(
            f"{_flag(name)} does not apply to {estimator.__name__}. It is for --estimator "
            f"{' or '.join(takers)}."
        )
    arguments = own | _given(options, f"{_SHARED} penalty variance")
    if options.penalty == "none":
        arguments["penalty"] = None
    if options.bootstrap is not None:
        if options.variance:
            raise DataError("--bootstrap and --variance both choose the variance. Give one.")
        arguments["variance"] = Bootstrap(options.bootstrap, options.jobs)
    elif options.jobs is not None:
        raise DataError("--jobs is for the bootstrap. Add --bootstrap 500, or leave it out.")
    return arguments


def _reading(options: Namespace, inputs: tuple[Path, Path]) -> list[dict[str, Any]]:
    """Each file's options. A single value goes to whichever files it applies to."""
    given = _given(options, "encoding delimiter decimal sheet")
    if options.no_labels:
        given["labels"] = [False]
    chosen: list[dict[str, Any]] = [{}, {}]
    for name, values in given.items():
        if len(values) > 2:
            raise DataError(f"{_flag(name)} takes one value for both files, or one for each.")
        takers = [file for file in (0, 1) if name in options_of(str(inputs[file]))]
        for file in takers if takers and len(values) == 1 else (0, 1):
            if values[-file] != "auto":
                chosen[file][name] = values[-file]
    return chosen


def _reference(options: Namespace, prob: pd.DataFrame) -> Any:
    design = _given(options, _DESIGN)
    if options.census or options.counts:
        for name in [*design, *_given(options, "weights")]:
            raise DataError(f"A census has no sampling design, so {_flag(name)} does not apply.")
        return Census(prob, options.counts)
    if not design:
        return prob
    for name in ("strata", "clusters", "fpc", "replicates"):
        if len(design.get(name, ())) == 1:
            design[name] = design[name][0]
    return SurveyDesign(prob, options.weights, **design)
