"""Every estimator's default on one design matrix."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack, cast

from .._inference.bootstrap import Bootstrap
from .._messages import Note, held_notes, issue
from .._results.collections import Comparison, Results
from .._samples.samples import Samples
from .._solvers.selection.penalties import Penalty
from .._solvers.threads import own_threads
from ..errors import DataError, IntegrativeFPMError
from .calibration import calibration
from .doubly_robust import doubly_robust
from .integrative_fpm import integrative_fpm
from .ipw import ipw
from .mass_imputation import mass_imputation
from .options import Options, Shared
from .steps import each_outcome


@own_threads()
def compare(
    formula: str,
    nonprob: Any,
    prob: Any,
    *,
    weights: Any = None,
    penalty: str | Penalty | None = "scad",
    flexible: bool = True,
    **shared: Unpack[Shared],
) -> Comparison:
    """The naive mean and each estimator's default, with `summary`, `to_frame` and `plot`.

    The arguments are those of `integrative_fpm`. `penalty`, `keep` and `check` are for that
    estimator alone, and `sampling_formula` for those with a sampling score.

    Unless `prob` is margins or `flexible` is False, "flexible" is `integrative_fpm` with
    ``flexible=True``. An estimator that the data rule out is left out, with a warning that says
    why. Several outcomes give a mapping from each name to its `Comparison`.
    """
    if shared.get("variance") == "paper":
        raise DataError("Not every estimator has a published variance. Leave out variance='paper'.")
    options = Options.of("compare", locals())
    compared = {
        samples.name: _compare(samples, options)
        for samples in each_outcome(
            formula, nonprob, prob, replace(options, flexible=False), streams=True
        )
    }
    return cast(Comparison, Results(compared)) if len(compared) > 1 else compared.popitem()[1]


def _compare(samples: Samples, options: Options) -> Comparison:
    plain = {name: getattr(options, name) for name in ("variance", "check", "seed", "progress")}
    selecting = plain | {"penalty": options.penalty}
    plain["check"] = False  # one warning of what the formula misses is enough
    if isinstance(options.variance, Bootstrap):
        plain["variance"] = replace(options.variance, reselect=False)
    calls: dict[str, tuple[Callable[..., Any], dict[str, Any]]] = {
        "integrative_fpm": (integrative_fpm, selecting),
        **{f.__name__: (f, plain) for f in (doubly_robust, ipw, mass_imputation, calibration)},
    }
    if options.flexible and not samples.margins_only:
        calls["flexible"] = integrative_fpm, selecting | {"flexible": True}
    results, errors = {}, {}
    with held_notes() as notes:
        for name, (estimator, arguments) in calls.items():
            try:
                result = estimator(samples.formula, samples, None, **arguments)
                results[name] = replace(result, estimator=name)
            except IntegrativeFPMError as error:
                errors[name] = error
    if not results:
        raise next(iter(errors.values()))
    omissions = [f"{name} is left out. {error}" for name, error in errors.items()]
    issue([*(Note(text, serious=True) for text in omissions), *notes])
    return Comparison(results, omissions)
