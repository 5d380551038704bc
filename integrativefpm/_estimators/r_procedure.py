"""The procedure of the R package IntegrativeFPM, with notes on where it departs from its paper."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._inference import published
from .._inference.means import LinearisedMeans
from .._messages import Note, check_not_negative
from .._references.census import Census
from .._references.survey_design import SurveyDesign
from .._references.totals import Totals
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.fit import Fit, Selection
from .._solvers.joint import solve_joint
from .._solvers.selection.r_selection import r_outcome_model, r_sampling_score
from ..errors import DataError
from .identification import usable
from .options import Options
from .steps import gather, make_result, open_route

_PROCEDURE = "R package IntegrativeFPM 0.1.0"
# R's standard error gets a warning outside these multiples of ours. At 0.8 a 95% interval covers
# 88%. One that is too large does less harm, and R's is usually somewhat too large.
_TOO_SMALL, _TOO_LARGE = 0.8, 2.0


def r_procedure(
    formula: str, nonprob: Any, prob: Any, lambda_a: Any, lambda_b: Any, options: Options
) -> Result:
    """The paper's three steps as IntegrativeFPM 0.1.0 takes them."""
    route, results = open_route(formula, nonprob, prob, options), []
    _check_options(lambda_a, lambda_b, route.prob, options)
    for samples in route.outcomes():
        selection = _select(samples, float(lambda_a), float(lambda_b))  # step 1, at fixed penalties
        means = LinearisedMeans(samples, _refit(samples, selection))  # step 2, eq. 9 and 10
        errors = published.r_package(means)  # section 5
        remark = _against_default(errors.se, means.variance().se)
        results.append(
            make_result(route, "integrative_fpm", _PROCEDURE, selection, means, errors, [remark])
        )
    return gather(results)


def _check_options(lambda_a: Any, lambda_b: Any, prob: Any, options: Options) -> None:
    """Refuse every option that R lacks and that would change its numbers."""
    if lambda_a is None or lambda_b is None:
        raise DataError(
            "Give both lambda_a and lambda_b for R's procedure, or neither for the default, which "
            "chooses its own penalties."
        )
    check_not_negative("lambda_a", lambda_a)
    check_not_negative("lambda_b", lambda_b)
    lazy = isinstance(prob, Census) and prob._lazy is not None
    counted = (
        isinstance(prob, Census) and not lazy and not np.isin(prob._design.weights, (0, 1)).all()
    )
    lacking = {
        f"penalty={options.penalty!r}": options.penalty != "scad",
        "family='poisson'": options.family == "poisson",
        "flexible=True": options.flexible,
        "keep": bool(options.kept),
        "sampling_formula": options.sampling_formula is not None,
        "freq_weights": options.freq_weights is not None,
        "missing='keep'": options.missing == "keep",
        "hajek=False": not options.hajek,
        "population_size": options.population_size is not None,
        f"variance={options.variance!r}": options.variance != "analytic",
        "lazy Census": lazy,
        type(prob).__name__: counted or isinstance(prob, SurveyDesign | Totals),
        "list of references": isinstance(prob, list | tuple),
    }
    if any(lacking.values()):
        raise DataError(
            "lambda_a and lambda_b select R's procedure, which has no "
            f"{' and no '.join(option for option, given in lacking.items() if given)}. Leave out "
            "either the two penalties or that option; Penalty(lambda_alpha=..., lambda_beta=...) "
            "fixes the default procedure's."
        )


def _select(samples: Samples, lambda_a: float, lambda_b: float) -> Selection:
    """Select both models' columns by R's own iterations, and warn of the faults that they hit."""
    cells = samples.cells
    x = samples.centre + samples.scale * cells.x_nonprob  # R does not standardise
    totals = cells.population * samples.centre + samples.scale * (
        cells.design_weights @ cells.x_prob
    )
    rows = round(samples.counts.sum()) + len(samples.design_weights)
    score = r_sampling_score(x, cells.counts, totals, rows, lambda_a)
    logistic = cells.family.name == "binomial"
    y = cells.y if logistic else samples.y_scale * cells.y
    selected, converged = r_outcome_model(
        x[:, 1:], cells.counts, y, samples.y_scale, logistic, lambda_b
    )
    notes = []
    if score.diverged:
        text = (
            "R's iteration for the sampling score stopped far from any solution, as it does "
            "when nonprob is a small share of the population, so its selection means little. "
            "The default procedure does not have this fault."
        )
        notes.append(Note(text, serious=True, kind="r_procedure"))
    if score.coef[0] == 0 and score.coef.any():
        text = (
            "The sampling score's intercept rounds to zero here. R then takes "
            f"{cells.named(np.flatnonzero(score.coef)[:1])} for the intercept and loses it; "
            "this fit keeps it, so R's numbers may differ."
        )
        notes.append(Note(text, serious=True, kind="r_procedure"))
    if not converged:
        notes.append(
            Note(
                "R's outcome selection stopped at its cap of 10,000 sweeps.",
                serious=True,
                kind="r_procedure",
            )
        )
    return Selection(
        np.flatnonzero(np.append(1, score.coef[1:])),
        np.flatnonzero(np.append(1, selected)),
        r_lambdas=(lambda_a, lambda_b),
        notes=tuple(notes),
    )


def _refit(samples: Samples, selection: Selection) -> Fit:
    """Solve the joint equations on the columns that R uses.

    Those are both selections for a Gaussian outcome, but only the outcome model's for a binary one.
    """
    cells = samples.cells
    assert selection.sampling is not None and selection.outcome is not None
    refit = selection.union if cells.family.name == "gaussian" else selection.outcome
    columns, notes = usable(cells, refit)
    dropped = np.setdiff1d(selection.sampling, refit)
    if len(dropped):
        text = (
            f"R's binomial refit drops {cells.named(dropped)}, selected for the sampling score "
            "alone, so this estimate is not doubly robust. The default procedure keeps them."
        )
        notes += (Note(text, serious=True, kind="r_procedure"),)
    advice = ", raise the penalties, or leave them out to use the default procedure"
    fit = solve_joint(cells, columns, False, advice)
    return replace(fit, notes=notes + fit.notes)


def _against_default(se: float, ours: float) -> Note:
    """A note that sets R's standard error `se` beside `ours`. It warns if they are far apart."""
    text = (
        "Subgroups, their differences and combine() use the analytic variance, by which the "
        f"overall standard error is {ours:.7g}."
    )
    if se > _TOO_LARGE * ours:
        text = (
            f"R's standard error, {se:.4g}, is more than twice what it should be: R divides by "
            f"the estimated population size but uses the variance for a known one. {text}"
        )
    elif se < _TOO_SMALL * ours:
        text = f"R's standard error, {se:.4g}, looks too small. {text}"
    return Note(text, serious=not _TOO_SMALL * ours <= se <= _TOO_LARGE * ours, kind="r_procedure")
