"""Every estimator's default on one design matrix."""

from dataclasses import replace
from typing import Any, Unpack

from .._inference.bootstrap import Bootstrap
from .._messages import Note, issue
from .._progress import Progress
from .._results.collections import Comparison, Results
from .._samples.prepare import Study, prepare
from .._solvers.penalties import Penalty
from ..errors import DataError, IntegrativeFPMError
from .calibration import Calibrating
from .doubly_robust import Augmented
from .integrative_fpm import Integrative
from .ipw import Weighting
from .mass_imputation import Prediction
from .pipeline import Arguments, Shared, estimate
from .selection import Selector


def compare(
    formula: str,
    nonprob: Any,
    prob: Any,
    *,
    weights: Any = None,
    penalty: str | Penalty | None = "scad",
    **shared: Unpack[Shared],
) -> Comparison | Any:
    """The naive mean and each estimator's default, with `summary`, `to_frame` and `plot`.

    The arguments are those of `integrative_fpm`. `penalty` and `keep` are for that estimator
    alone, and `sampling_formula` for those with a sampling score. An estimator that the data rule
    out is left out, with a warning that says why. Several outcomes give a mapping from each name
    to its `Comparison`.
    """
    arguments = Arguments.of("compare", weights=weights, penalty=penalty, **shared)
    if arguments.variance == "paper":
        raise DataError("Not every estimator has a published variance. Leave out variance='paper'.")
    with Progress("Selecting variables", arguments.progress) as bar:
        selector = Selector(arguments.selection, arguments.seed, bar.tick)
        studies = prepare(formula, nonprob, prob, arguments)
        compared = {study.outcome: _compare(study, arguments, selector) for study in studies}
    return Results(compared) if len(compared) > 1 else compared[studies[0].outcome]


def _compare(study: Study, arguments: Arguments, selector: Selector) -> Comparison:
    variance = arguments.variance
    if isinstance(variance, Bootstrap):
        variance = replace(variance, reselect=False)
    plain = replace(arguments, penalty=None, keep=None, variance=variance)
    unselected = Selector(None, arguments.seed, selector.tick)
    results, notes, errors = {}, [], {}
    for method in (Integrative(), Augmented(), Weighting(), Prediction(), Calibrating()):
        own = (arguments, selector) if isinstance(method, Integrative) else (plain, unselected)
        try:
            results[method.name], more = estimate(method, study, *own)
            notes += more
        except IntegrativeFPMError as error:
            errors[method.name] = error
    if not results:
        raise next(iter(errors.values()))
    omissions = [f"{name} is left out. {error}" for name, error in errors.items()]
    issue([*(Note(text, serious=True) for text in omissions), *notes])
    return Comparison(results, omissions)
