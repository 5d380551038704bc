"""Yang, Kim & Song (2020): select variables for two models, then refit them jointly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._inference import published
from .._inference.bootstrap import Bootstrap
from .._inference.means import Estimator
from .._messages import Note
from .._results.record import Choice
from .._samples.prepare import Study
from .._solvers.fit import Fit
from .._solvers.joint import solve_joint
from .._solvers.losses import GAUSSIAN
from .._solvers.outcome import NoOutcomeModel
from .._solvers.penalties import Penalty
from .method import Method, check_outcome_model, union, usable
from .pipeline import Arguments, Fitted, run
from .r_procedure import r_method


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
    seed: int = 0,
    progress: bool = True,
) -> Fitted:
    """The doubly robust population mean of Yang, Kim & Song (2020), their eq. 10.

    Parameters
    ----------
    formula : str
        ``"y ~ age + sex"``, or ``"y1 + y2 ~ ..."`` for several outcomes. ``.`` is every column
        that both samples have, less outcomes, weights and design columns. It is Python code.
    nonprob : DataFrame
        The non-probability sample, with the outcome and the covariates.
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
    missing : "drop" or "raise"
        For rows with a missing value in a column that the formula uses.
    unmatched : "raise" or "drop"
        For rows in a level that only one sample has.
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
    arguments = Arguments(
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
        seed=seed,
        progress=progress,
    )
    method: Method = Integrative(paper_variance=variance == "paper")
    if lambda_a is not None or lambda_b is not None:
        method = r_method(lambda_a, lambda_b, prob, arguments)
    return run(method, formula, nonprob, prob, arguments)


@dataclass(frozen=True)
class Integrative(Method):
    paper_variance: bool = False
    name = "integrative_fpm"
    description = "Yang, Kim & Song (2020), doubly robust"

    def check(self, study: Study, variance: object) -> None:
        check_outcome_model(study)

    def fit(self, study: Study, choice: Choice) -> Fit:
        cells = study.samples.cells
        columns, notes = usable(cells, union(choice))
        # The paper's variance rests on the joint equations, so it cannot do without their root.
        fall_back = choice.penalty is not None and not self.paper_variance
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

    def published_variance(self, estimator: Estimator) -> tuple[float, float]:
        return published.yang_kim_song(estimator)
