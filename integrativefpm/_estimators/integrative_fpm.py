"""Yang, Kim & Song (2020): select variables for two models, then refit them jointly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from .._inference import published
from .._messages import Note
from .._references.reference import ReferenceLike
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.fit import Fit, Selection
from .._solvers.joint import solve_joint
from .._solvers.losses import GAUSSIAN
from .._solvers.outcome import NoOutcomeModel
from .._typing import (
    ColumnOrValues,
    FamilyName,
    LazyTable,
    MissingPolicy,
    TableLike,
    UnmatchedPolicy,
)
from .flexible import add_curves, select_if_scarce
from .identification import check_outcome_model, usable
from .options import Options, PenaltyChoice, VarianceChoice
from .r_procedure import r_procedure
from .select_columns import select
from .steps import estimate_variance, estimator, gather, make_result, open_route

_PROCEDURE = "Yang, Kim & Song (2020), doubly robust"


@estimator
def integrative_fpm(
    formula: str,
    nonprob: TableLike | LazyTable,
    prob: ReferenceLike,
    *,
    weights: ColumnOrValues | None = None,
    family: FamilyName = "auto",
    lambda_a: float | None = None,
    lambda_b: float | None = None,
    penalty: PenaltyChoice = "scad",
    keep: str | Sequence[str] | None = None,
    sampling_formula: str | None = None,
    freq_weights: ColumnOrValues | None = None,
    population_size: float | None = None,
    hajek: bool = True,
    variance: VarianceChoice = "analytic",
    missing: MissingPolicy = "drop",
    unmatched: UnmatchedPolicy = "raise",
    flexible: bool = False,
    check: bool = True,
    seed: int = 0,
    progress: bool = True,
) -> Result:
    """Estimate a population mean by the doubly robust method of Yang, Kim & Song (2020).

    It selects covariates for two models: one of the chance of being in `nonprob`, and one of the
    outcome. It then fits both on all the selected covariates. The estimate, their eq. 10, is
    consistent if either model is right. Both assume that joining `nonprob` does not depend on
    the outcome once the covariates are known.

    Parameters
    ----------
    $formula $nonprob $prob $weights $family
    lambda_a, lambda_b : float, optional
        The penalties of the sampling score and of the outcome model in the R package
        IntegrativeFPM. Give both to follow that package's procedure and get its numbers; options
        that it lacks are then refused. Give neither for the paper's procedure.
    $penalty $keep $sampling_formula $freq_weights $population_size $hajek $variance $missing
    $unmatched
    flexible : bool, default False
        Whether to adjust also for curves in the covariates and for their pairwise interactions.
        It needs a reference with rows, and not margins. If `nonprob` has ten rows for each design
        column, the default penalty then keeps every term of the formula.
    $check $seed $progress

    Returns
    -------
    $returns

    Raises
    ------
    $raises

    See Also
    --------
    compare : Every estimator on the same data.
    weigh : One set of weights for many questions.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> formula = "visits ~ diseases + limitation + coinsurance + deductible + health"
    >>> fit = fpm.integrative_fpm(formula, data.nonprob, data.prob, weights="weight")
    >>> round(fit.naive, 2), round(fit.est, 2), round(fit.se, 2), round(data.truth, 2)
    (3.57, 2.83, 0.08, 2.86)
    """
    options = Options(
        weights=weights,
        family=family,
        penalty=penalty,
        keep=keep,
        sampling_formula=sampling_formula,
        freq_weights=freq_weights,
        population_size=population_size,
        hajek=hajek,
        variance=variance,
        missing=missing,
        unmatched=unmatched,
        flexible=flexible,
        check=check,
        seed=seed,
        progress=progress,
    )
    if lambda_a is not None or lambda_b is not None:
        return r_procedure(formula, nonprob, prob, lambda_a, lambda_b, options)
    # The paper's variance rests on the joint equations, so it cannot do without their root.
    fall_back = flexible or (penalty is not None and variance != "paper")
    refit = partial(_refit, fall_back=fall_back)
    route, results = open_route(formula, nonprob, prob, options, streams=True), []
    choose = select_if_scarce if flexible else select
    procedure = f"{_PROCEDURE}, with curves and pairs" if flexible else _PROCEDURE
    for samples in route.outcomes():
        check_outcome_model(samples)
        # Step 1: the penalised equations, eq. 6.
        selection = choose(samples, options, guarded=route.cells_to_guard)
        fit = refit(samples, selection)  # step 2: the joint equations, eq. 9
        fit, solve = add_curves(samples, fit, refit) if flexible else (fit, refit)
        means = route.means(samples, fit, fall_back)  # the estimate, eq. 10
        errors = estimate_variance(  # section 5
            means, selection, options, (choose, solve), published.yang_kim_song
        )
        checked = check and not flexible
        results.append(
            make_result(route, "integrative_fpm", procedure, selection, means, errors, (), checked)
        )
    return gather(results)


def _refit(samples: Samples, selection: Selection, fall_back: bool) -> Fit:
    """Solve the joint equations on the union of the two selections.

    Without `fall_back`, equations that have no root raise an error. With it, the columns at fault
    leave the sampling score, and an outcome that the covariates separate gets a linear model.
    """
    cells = samples.cells
    columns, notes = usable(cells, selection.union)
    advice = ", or use the default penalty and variance, which work around them"
    try:
        fit = solve_joint(cells, columns, fall_back, advice)
    except NoOutcomeModel:
        if not fall_back:
            raise
        fit = solve_joint(replace(cells, family=GAUSSIAN), columns, fall_back, advice)
        text = (
            f"The selected terms separate the outcome, so the {cells.family.name} model has no "
            "solution. The refit uses a linear one, and beta is on that scale."
        )
        notes += (Note(text, serious=True, kind="separation"),)
    return replace(fit, notes=notes + fit.notes)
