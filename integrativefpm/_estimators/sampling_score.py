"""The choice of sampling score, which `ipw` and `doubly_robust` share."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from .._checks.estimator_doubts import valliant_dever_note
from .._messages import Note, check_choice
from .._samples.samples import Samples
from .._solvers.calibration.propensity import PROPENSITIES, fit_propensity
from .._solvers.fit import Fit, WeightRule
from .._solvers.links import LINKS
from .._solvers.selection.cross_validation import calibration_problem, pooled_problem
from .._typing import Ints
from .identification import not_from_margins, usable
from .select_columns import ProblemMaker

PropensityName: TypeAlias = Literal["pseudo_ml", "calibration", "pooled_weighted", "odds", "pooled"]
LinkName: TypeAlias = Literal["logit", "probit", "cloglog"]

_DESCRIPTIONS = {
    "pseudo_ml": "pseudo-likelihood",
    "calibration": "calibrated",
    "pooled_weighted": "Valliant-Dever",
    "odds": "Elliott-Valliant",
    "pooled": "pooled",
}


@dataclass(frozen=True)
class Score:
    """A way to fit the sampling score, which is each unit's chance of being in nonprob."""

    propensity: str = "pseudo_ml"
    link: str = "logit"

    def __post_init__(self) -> None:
        check_choice("propensity", self.propensity, PROPENSITIES)
        check_choice("link", self.link, LINKS)

    @property
    def description(self) -> str:
        """Words for the summary, such as "pseudo-likelihood logit score"."""
        return f"{_DESCRIPTIONS[self.propensity]} {self.link} score"

    @property
    def problem(self) -> ProblemMaker:
        """The loss that selects its variables, always with the logit link."""
        if self.propensity in ("pseudo_ml", "calibration"):
            return calibration_problem
        return partial(pooled_problem, weighted=self.propensity == "pooled_weighted")

    def check(self, samples: Samples) -> None:
        """Refuse margins, unless the score is calibrated and so needs only totals."""
        if samples.margins_only and self.propensity != "calibration":
            raise not_from_margins(
                f"propensity={self.propensity!r}", "propensity='calibration' or calibration"
            )

    def fit(self, samples: Samples, columns: Ints) -> Fit:
        """Fit the score on those of the design `columns` that are not aliased."""
        cells = samples.cells
        found, notes = usable(cells, columns)
        candidates = np.flatnonzero(samples.in_sampling)
        fit = fit_propensity(
            cells, self.propensity, self.link, found.kept, found.unsupported, candidates
        )
        assert fit.alpha is not None
        rule = None if self.propensity == "odds" else WeightRule(self.link, fit.alpha)
        return replace(fit, notes=notes + fit.notes, rule=rule)

    def remarks(self, samples: Samples) -> list[Note]:
        """A note on the bias of the two pooled scores; the others need none."""
        if self.propensity == "pooled":
            text = (
                "propensity='pooled' ignores the design weights, so it is biased (Chen, Li & Wu's "
                "C1 and C2). It is here for comparison; use 'pseudo_ml'."
            )
            return [Note(text, serious=True, kind="biased_score")]
        share = samples.counts.sum() / samples.cells.population
        return [valliant_dever_note(share)] if self.propensity == "pooled_weighted" else []
