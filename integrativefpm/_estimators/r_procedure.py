"""The procedure of the R package IntegrativeFPM, and plain words on where it leaves its paper."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._inference import published
from .._inference.means import Estimator
from .._messages import Note, check_lambda
from .._references.census import Census
from .._references.survey_design import SurveyDesign
from .._references.totals import Totals
from .._results.record import Choice
from .._samples.prepare import Study
from .._solvers.fit import Fit
from .._solvers.joint import solve_joint
from .._solvers.r_selection import r_outcome_model, r_sampling_score
from ..errors import DataError
from .method import Method, union, usable
from .pipeline import Arguments
from .selection import Selector


def r_method(lambda_a: Any, lambda_b: Any, prob: Any, arguments: Arguments) -> "RProcedure":
    """Refuse every option that R lacks and that would change its numbers."""
    if lambda_a is None or lambda_b is None:
        raise DataError(
            "Give both lambda_a and lambda_b for R's procedure, or neither for the default, which "
            "chooses its own penalties."
        )
    check_lambda("lambda_a", lambda_a)
    check_lambda("lambda_b", lambda_b)
    counted = isinstance(prob, Census) and not np.isin(prob._design.weights, (0, 1)).all()
    lacking = {
        f"penalty={arguments.penalty!r}": arguments.penalty != "scad",
        "family='poisson'": arguments.family == "poisson",
        "keep": bool(arguments.kept),
        "sampling_formula": arguments.sampling_formula is not None,
        "freq_weights": arguments.freq_weights is not None,
        "hajek=False": not arguments.hajek,
        "population_size": arguments.population_size is not None,
        f"variance={arguments.variance!r}": arguments.variance != "analytic",
        type(prob).__name__: counted or isinstance(prob, SurveyDesign | Totals),
    }
    if any(lacking.values()):
        raise DataError(
            "lambda_a and lambda_b select R's procedure, which has no "
            f"{' and no '.join(option for option, given in lacking.items() if given)}. Leave out "
            "either the two penalties or that option; Penalty(lambda_alpha=..., lambda_beta=...) "
            "fixes the default procedure's."
        )
    return RProcedure(float(lambda_a), float(lambda_b))


@dataclass(frozen=True)
class RProcedure(Method):
    lambda_a: float
    lambda_b: float
    name = "integrative_fpm"
    description = "R package IntegrativeFPM 0.1.0"

    def choose(self, study: Study, selector: Selector) -> Choice:
        samples, cells = study.samples, study.samples.cells
        x = samples.centre + samples.scale * cells.x_nonprob  # R does not standardise
        totals = cells.population * samples.centre + samples.scale * (
            cells.design_weights @ cells.x_prob
        )
        rows = len(samples.y) + len(samples.design_weights)
        score = r_sampling_score(x, cells.counts, totals, rows, self.lambda_a)
        logistic = cells.family.name == "binomial"
        y = cells.y if logistic else samples.y_scale * cells.y
        selected, converged = r_outcome_model(
            x[:, 1:], cells.counts, y, samples.y_scale, logistic, self.lambda_b
        )
        notes = []
        if score.diverged:
            text = (
                "R's iteration for the sampling score stopped far from any solution, as it does "
                "when nonprob is a small share of the population, so its selection means little. "
                "The default procedure does not have this fault."
            )
            notes.append(Note(text, serious=True))
        if score.coef[0] == 0 and score.coef.any():
            text = (
                "The sampling score's intercept rounds to zero here. R then takes "
                f"{cells.named(np.flatnonzero(score.coef)[:1])} for the intercept and loses it; "
                "this fit keeps it, so R's numbers may differ."
            )
            notes.append(Note(text, serious=True))
        if not converged:
            notes.append(Note("R's outcome selection stopped at its cap of 10,000 sweeps.", True))
        return Choice(
            np.flatnonzero(np.append(1, score.coef[1:])),
            np.flatnonzero(np.append(1, selected)),
            r_lambdas=(self.lambda_a, self.lambda_b),
            notes=tuple(notes),
        )

    def fit(self, study: Study, choice: Choice) -> Fit:
        cells = study.samples.cells
        assert choice.sampling is not None and choice.outcome is not None
        refit = union(choice) if cells.family.name == "gaussian" else choice.outcome
        columns, notes = usable(cells, refit)
        dropped = np.setdiff1d(choice.sampling, refit)
        if len(dropped):
            text = (
                f"R's binomial refit drops {cells.named(dropped)}, selected for the sampling score "
                "alone, so this estimate is not doubly robust. The default procedure keeps them."
            )
            notes += (Note(text, serious=True),)
        advice = ", raise the penalties, or leave them out to use the default procedure"
        fit = solve_joint(cells, columns, False, advice)
        return replace(fit, notes=notes + fit.notes)

    def published_variance(self, estimator: Estimator) -> tuple[float, float]:
        return published.r_package(estimator)

    def remarks(self, study: Study, choice: Choice, estimator: Estimator, se: float) -> list[Note]:
        ours = float(np.sqrt(estimator.overall.v1 + estimator.overall.v2).item())
        text = f"The default variance formula gives this estimate a standard error of {ours:.7g}."
        if se > 2 * ours:
            text = (
                f"R's standard error, {se:.4g}, is more than twice what it should be: R divides by "
                f"the estimated population size but uses the variance for a known one. {text}"
            )
        elif se < ours / 1.25:
            text = f"R's standard error, {se:.4g}, looks too small. {text}"
        return [Note(text, serious=not ours / 1.25 <= se <= 2 * ours)]
