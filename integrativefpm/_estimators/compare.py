"""Every estimator's default on one design matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack, cast

from .._inference.bootstrap import Bootstrap
from .._messages import Note, held_notes, issue
from .._references.reference import ReferenceLike
from .._results.collections import Comparison, Results
from .._samples.samples import Samples
from .._typing import (
    ColumnOrValues,
    LazyTable,
    TableLike,
)
from ..errors import DataError, IntegrativeFPMError
from .calibration import calibration
from .doubly_robust import doubly_robust
from .integrative_fpm import integrative_fpm
from .ipw import ipw
from .mass_imputation import mass_imputation
from .options import Options, PenaltyChoice, Shared
from .steps import estimator, open_route


@estimator
def compare(
    formula: str,
    nonprob: TableLike | LazyTable,
    prob: ReferenceLike,
    *,
    weights: ColumnOrValues | None = None,
    penalty: PenaltyChoice = "scad",
    flexible: bool = True,
    **shared: Unpack[Shared],
) -> Comparison:
    """Estimate a population mean by every estimator, for a table or a plot of them side by side.

    The rows are the naive mean, then `integrative_fpm`, `doubly_robust`, `ipw`, `mass_imputation`
    and `calibration` at their defaults. An estimator that the data rule out is left out, with a
    warning that says why. `penalty`, `keep` and `check` apply to `integrative_fpm` alone, and
    `sampling_formula` to the estimators that have a sampling score.

    Parameters
    ----------
    $formula $nonprob $prob $weights $penalty
    flexible : bool, default True
        Whether to add the row "flexible", which is `integrative_fpm` with ``flexible=True``.
        Margins cannot give that row.
    **shared
        The keywords listed under Other Parameters.

    Returns
    -------
    Comparison
        A mapping from each estimator's name to its `Result`, with ``summary``, ``to_frame`` and
        ``plot``. For several outcomes it is a `Results`, which maps each outcome's name to its
        `Comparison`.

    Other Parameters
    ----------------
    $family $keep $sampling_formula $freq_weights $population_size $hajek $variance $missing
    $unmatched $check $seed $progress

    Raises
    ------
    $raises

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> formula = "visits ~ diseases + limitation + coinsurance + deductible + health"
    >>> table = fpm.compare(formula, data.nonprob, data.prob, weights="weight").to_frame()
    >>> for name, est in zip(table["estimator"], table["est"]):
    ...     print(name, round(est, 2))
    naive 3.57
    integrative_fpm 2.83
    doubly_robust 2.84
    ipw 2.8
    mass_imputation 2.76
    calibration 2.76
    flexible 2.83
    """
    if shared.get("variance") == "paper":
        raise DataError("Not every estimator has a published variance. Leave out variance='paper'.")
    options = Options.given_to(
        "compare", shared, weights=weights, penalty=penalty, flexible=flexible
    )
    route = open_route(formula, nonprob, prob, replace(options, flexible=False), streams=True)
    compared = {samples.name: _compare(samples, options) for samples in route.outcomes()}
    return cast(Comparison, Results(compared)) if len(compared) > 1 else compared.popitem()[1]


def _compare(samples: Samples, options: Options) -> Comparison:
    """Run each estimator on one outcome's `samples`, and issue each distinct warning once."""
    plain = {name: getattr(options, name) for name in ("variance", "check", "seed", "progress")}
    selecting = plain | {"penalty": options.penalty}
    plain["check"] = False  # one warning of what the formula misses is enough
    if isinstance(options.variance, Bootstrap):
        plain["variance"] = replace(options.variance, reselect=False)
    calls: dict[str, tuple[Callable[..., Any], dict[str, Any]]] = {
        "integrative_fpm": (integrative_fpm, selecting),
        **{f.__name__: (f, plain) for f in (doubly_robust, ipw, mass_imputation, calibration)},
    }
    if options.flexible and (samples.reference_cells or not samples.margins_only):
        calls["flexible"] = integrative_fpm, selecting | {"flexible": True}
    results, errors = {}, {}
    with held_notes() as notes:
        for name, (function, arguments) in calls.items():
            try:
                result = function(samples.formula, samples, None, **arguments)
                results[name] = replace(result, estimator=name)
            except IntegrativeFPMError as error:
                errors[name] = error
    if not results:
        raise next(iter(errors.values()))
    # Linear calibration's negative weights stay in its notes. They are no warning here, where only
    # its mean is shown and no other method can be chosen.
    notes = [note for note in notes if note.kind != "negative weights"]
    omissions = [f"{name} is left out. {error}" for name, error in errors.items()]
    issue([*(Note(text, serious=True, kind="estimator_left_out") for text in omissions), *notes])
    return Comparison(results, omissions)
