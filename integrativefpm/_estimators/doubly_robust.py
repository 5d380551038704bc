"""The doubly robust estimators of Chen, Li & Wu: their eq. 3.7 and 3.8."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from .._checks.missing_codes import blaming_codes
from .._inference import published
from .._inference.means import LinearisedMeans
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.fit import Fit, Selection
from .._solvers.outcome import fit_outcome
from .._solvers.selection.penalties import Penalty
from .._solvers.threads import own_threads
from ..errors import DataError
from .identification import check_outcome_model, predictors
from .options import Options, Shared
from .sampling_score import Score
from .select_columns import select
from .steps import conclude, each_outcome, estimate_variance, gather

_ONE_MODEL = "With this sampling score, the estimate is consistent only if the outcome model holds."


@own_threads()
@blaming_codes()
def doubly_robust(
    formula: str,
    nonprob: Any,
    prob: Any,
    *,
    weights: Any = None,
    propensity: str = "pseudo_ml",
    link: str = "logit",
    penalty: str | Penalty | None = None,
    **shared: Unpack[Shared],
) -> Result:
    """The mean prediction plus the weighted mean residual: DR2, or DR1 with ``hajek=False``.

    The two models are fitted separately. `propensity` and `link` are those of `ipw`, and the other
    arguments those of `integrative_fpm`.
    """
    options = Options.of("doubly_robust", locals())
    score = Score(propensity, link)
    procedure = f"Chen, Li & Wu's doubly robust, {score.description}"
    if score != Score():
        options.refuse_published_variance(procedure)
    if options.variance == "paper" and not options.hajek:
        raise DataError(
            "The published variance is for DR2, not for hajek=False. Leave out one of the two."
        )
    choose, solve = partial(select, sampling=score.problem), partial(_both_models, score)
    results = []
    for samples in each_outcome(formula, nonprob, prob, options):
        score.check(samples)
        check_outcome_model(samples)
        selection = choose(samples, options)
        means = LinearisedMeans(samples, solve(samples, selection))  # eq. 3.7 and 3.8
        errors = estimate_variance(  # Theorem 2
            means, selection, options, (choose, solve), published.chen_li_wu
        )
        remarks = [
            note._replace(text=f"{note.text} {_ONE_MODEL}") for note in score.remarks(samples)
        ]
        results.append(
            conclude("doubly_robust", procedure, selection, means, errors, remarks, options.check)
        )
    return gather(results)


def _both_models(score: Score, samples: Samples, selection: Selection) -> Fit:
    cells, chosen = samples.cells, selection.union
    # Each model takes what either selected, so that one's omission is not the other's too.
    fit = score.fit(samples, chosen[samples.in_sampling[chosen]])
    columns, notes = predictors(cells, chosen[samples.in_outcome[chosen]], bool(selection.penalty))
    model = fit_outcome(cells, columns)
    return replace(
        fit,
        equations={**fit.equations, "beta": model.equation(cells, np.ones_like(cells.y))},
        means=model.means,
        beta=model.beta,
        smoother=fit.smoother or (model.free, model.slopes[0]),
        notes=fit.notes + notes + model.notes,
    )
