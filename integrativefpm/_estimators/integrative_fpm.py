"""Yang, Kim & Song (2020): select variables for two models, then refit them jointly."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from .._checks.missing_codes import blaming_codes
from .._inference import published
from .._inference.bootstrap import Bootstrap
from .._messages import Note
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.fit import Fit, Selection
from .._solvers.joint import solve_joint
from .._solvers.losses import GAUSSIAN
from .._solvers.outcome import NoOutcomeModel
from .._solvers.selection.penalties import Penalty
from .._solvers.threads import own_threads
from .flexible import add_curves, select_if_scarce
from .identification import check_outcome_model, usable
from .lazy_steps import on_every_row
from .options import Options
from .r_procedure import r_procedure
from .select_columns import select
from .steps import conclude, each_outcome, estimate_variance, gather

_PROCEDURE = "Yang, Kim & Song (2020), doubly robust"


@own_threads()
@blaming_codes()
def integrative_fpm(
    formula: str,
    nonprob: Any,
    prob: Any,
    *,
    weights: Any = None,
    family: str = "auto",
    lambda_a: float | None = None,
    lambda_b: float | None = None,
    penalty: str | Penalty | None = "scad",
    keep: str | Sequence[str] | None = None,
    sampling_formula: str | None = None,
    freq_weights: Any = None,
    population_size: float | None = None,
    hajek: bool = True,
    variance: str | Bootstrap = "analytic",
    missing: str = "drop",
    unmatched: str = "raise",
    flexible: bool = False,
    check: bool = True,
    seed: int = 0,
    progress: bool = True,
) -> Result:
    """The doubly robust population mean of Yang, Kim & Song (2020), their eq. 10.

    Parameters
    ----------
    formula : str
        ``"y ~ age + sex"``, or ``"y1 + y2 ~ ..."`` for several outcomes. ``.`` is every column
        that both samples have, less outcomes, weights and design columns. It is Python code.
    nonprob : DataFrame
        The non-probability sample, with the outcome and the covariates. It may be lazy: a Dask
        DataFrame, a polars LazyFrame or a DuckDB relation.
    prob : DataFrame, SurveyDesign, Census or Totals
        The reference, with the covariates.
    weights : column name or array
        The design weights, when `prob` is a DataFrame. The design is then Poisson.
    family : "auto", "gaussian", "binomial" or "poisson"
        "auto" is binomial for a two-valued outcome and Gaussian otherwise.
    lambda_a, lambda_b : float, optional
        Both or neither. They select the procedure of the R package IntegrativeFPM, and its numbers.
    penalty : "scad", "mcp", "lasso", None or Penalty
        How variables are selected; None keeps them all. ``fit.penalty`` repeats a fit.
    keep : str or list of str, optional
        Terms that are never penalised.
    sampling_formula : str, optional
        ``"~ terms"``: the candidates for the sampling score, where they differ.
    freq_weights : column name or array, optional
        Counts for the rows of `nonprob`.
    population_size : float, optional
        Rescales the design weights to sum to it.
    hajek : bool
        False leaves the weights as given and divides by `population_size`, which it requires.
    variance : "analytic", "paper" or Bootstrap
    missing : "drop", "keep" or "raise"
        For rows with a missing value in a column that the formula uses.
    unmatched : "raise", "merge" or "drop"
        For rows in a level that only one sample has.
    flexible : bool
        Also adjust for curves in the covariates and for their pairs. With ten rows of `nonprob`
        for each design column, the default penalty then keeps them all.
    check : bool
        Warn when curves, pairs or unselected terms would move the estimate. It changes no number.
    seed : int
        For the folds and the bootstrap. The same call always gives the same answer.
    progress : bool
        Show a bar, on a terminal or in a notebook, for work that lasts over two seconds.

    Returns
    -------
    Result, or for several outcomes a `Results` mapping from each name to its Result.

    Raises
    ------
    DataError
        For input that cannot be used; the message names the cause and the fix.
    ConvergenceError
        Where the equations have no solution; the message names the columns at fault.
    """
    options = Options.of("integrative_fpm", locals())
    if lambda_a is not None or lambda_b is not None:
        return r_procedure(formula, nonprob, prob, lambda_a, lambda_b, options)
    # The paper's variance rests on the joint equations, so it cannot do without their root.
    fall_back = flexible or (penalty is not None and variance != "paper")
    refit = partial(_refit, fall_back=fall_back)
    choose = select_if_scarce if flexible else select
    procedure = _PROCEDURE + ", with curves and pairs" * flexible
    results = []
    for samples in each_outcome(formula, nonprob, prob, options, streams=True):
        check_outcome_model(samples)
        selection = choose(samples, options)  # step 1: the penalised equations, eq. 6
        fit = refit(samples, selection)  # step 2: the joint equations, eq. 9
        fit, solve = add_curves(samples, fit, refit) if flexible else (fit, refit)
        means = on_every_row(samples, fit, fall_back)  # the estimate, eq. 10
        errors = estimate_variance(  # section 5
            means, selection, options, (choose, solve), published.yang_kim_song
        )
        checked = check and not flexible
        results.append(
            conclude("integrative_fpm", procedure, selection, means, errors, (), checked)
        )
    return gather(results)


def _refit(samples: Samples, selection: Selection, fall_back: bool) -> Fit:
    """Solve the joint equations on the union of the two selections.

    With `fall_back`, columns that admit no root are worked around, and so is separation.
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
        notes += (Note(text, serious=True),)
    return replace(fit, notes=notes + fit.notes)
