"""What `demo` and `fit` do. Each returns the text to print."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._display.writing import write_files
from .._estimators.calibration import calibration
from .._estimators.compare import compare
from .._estimators.doubly_robust import doubly_robust
from .._estimators.integrative_fpm import integrative_fpm
from .._estimators.ipw import ipw
from .._estimators.mass_imputation import mass_imputation
from .._inference.bootstrap import Bootstrap
from .._lazy.tables import NeedsRowsError
from .._messages import Note, issue
from .._results.collections import flatten
from .._results.result import Result
from ..datasets import rand_health
from ..errors import DataError
from .inputs import check_outputs, flag, given, input_paths, read_samples
from .reports import Findings, report
from .stored_formats import as_json, weights_csv
from .streaming import fits_in_memory

_ESTIMATORS: list[Callable[..., Any]] = [
    integrative_fpm,
    ipw,
    mass_imputation,
    doubly_robust,
    calibration,
    compare,
]
# The flags that are passed on under their own names: to every estimator, and to only some.
_SHARED = (
    "family keep sampling_formula freq_weights population_size hajek missing unmatched seed "
    "check penalty variance"
)
_OWN = "lambda_a lambda_b propensity link trim method k flexible"


def demo() -> str:
    """Estimate one mean from the RAND data, and show it beside the naive mean and the truth."""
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
    """Run `integrativefpm fit`: read the files, estimate, and write any weights and report."""
    check_outputs(options, [options.write_weights, options.report])
    estimator = {function.__name__: function for function in _ESTIMATORS}[options.estimator]
    arguments = _arguments(options, estimator)

    def run(lazily: bool) -> tuple[Any, Any, list[Findings]]:
        """nonprob, what the estimator returned, and the findings for each result in that."""
        nonprob, reference, weights = read_samples(options, lazily)
        fitted = estimator(options.formula, nonprob, reference, **arguments, **weights)
        return nonprob, fitted, [_findings(result, options) for result in flatten(fitted)]

    try:
        nonprob, fitted, findings = run(lazily=not options.write_weights)
    except NeedsRowsError as refusal:  # an option that cannot be streamed
        if not all(map(fits_in_memory, input_paths(options))):
            raise
        issue([Note(f"{refusal} The files are read whole instead.", serious=True)])
        nonprob, fitted, findings = run(lazily=False)
    files: dict[Path, str | bytes] = {}
    if options.write_weights:
        files[options.write_weights] = weights_csv(flatten(fitted), len(nonprob))
    if options.report:
        files[options.report] = report(fitted, findings)
    write_files(files)
    if options.json:
        return as_json(fitted, findings)
    parts = [fitted.summary()]
    for found in findings:
        parts += found.subgroup_summaries()
        parts += filter(None, [found.combined, found.sensitivity, *found.tipping_sentences()])
    return "\n\n".join(map(str, parts))


def _findings(result: Result, options: Namespace) -> Findings:
    """The subgroups, sensitivity and combined estimate that the flags ask of one result."""
    sensitivity, tipping_points = None, []
    if options.sensitivity is not None or options.tipping_point:
        sensitivity = result.sensitivity(options.sensitivity or None)
        tipping_points = [(x, sensitivity.tipping_point(x)) for x in options.tipping_point or ()]
    subgroups = [result.by(columns) for columns in options.by or ()]
    combined = result.combine() if options.combine else None
    return Findings(result, subgroups, sensitivity, tipping_points, combined)


def _arguments(options: Namespace, estimator: Callable[..., Any]) -> dict[str, Any]:
    """The estimator's keyword arguments, from the flags. A flag that it cannot use is refused."""
    own = given(options, _OWN)
    if name := min(own.keys() - inspect.signature(estimator).parameters.keys(), default=None):
        takers = [f.__name__ for f in _ESTIMATORS if name in inspect.signature(f).parameters]
        raise DataError(
            f"{flag(name)} does not apply to {estimator.__name__}. It is for --estimator "
            f"{' or '.join(takers)}."
        )
    arguments = own | given(options, _SHARED)
    if options.penalty == "none":
        arguments["penalty"] = None
    if options.bootstrap is not None:
        if options.variance:
            raise DataError("--bootstrap and --variance both choose the variance. Give one.")
        arguments["variance"] = Bootstrap(options.bootstrap, options.jobs)
    elif options.jobs is not None:
        raise DataError("--jobs is for the bootstrap. Add --bootstrap 500, or leave it out.")
    return arguments
