"""On a large table, the path takes its steps on a sample of the rows, and checks them on all.

A sample alone would miss a weak confounder. So it only measures how the gradient has changed since
the *anchor*, the last coefficients at which every row was summed. Its error is then in proportion
to the distance from the anchor, and the anchor moves before that error matters.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from .linalg import LARGE, fill_blocks, gram
from .objectives import Objective, fold_totals

_SAMPLE_ROWS = 20_000
_ROWS_PER_COLUMN = 100


class RowSample(NamedTuple):
    rows: Ints
    chances: Floats
    x: Floats


def draw(x: Floats, counts: Floats) -> RowSample | None:
    """A Poisson sample of the rows, the same every time; None where it would save little.

    Half of it goes by the rows' counts and half by their leverage, so that it holds all of a rare
    group and every row with an extreme value.
    """
    size = max(_SAMPLE_ROWS, _ROWS_PER_COLUMN * x.shape[1])
    if len(x) < max(LARGE, 4 * size):
        return None
    rng = np.random.default_rng(0)
    leverage = _rough_leverage(x, counts, rng.integers(len(x), size=size // 2), rng)
    chances = counts * (leverage / x.shape[1] + 1) * (size / 2 / counts.sum())
    rows = np.flatnonzero(rng.random(len(x)) < chances)
    return RowSample(rows, np.minimum(chances[rows], 1), x.T.take(rows, axis=1).T)


def _rough_leverage(x: Floats, counts: Floats, pilot: Ints, rng: np.random.Generator) -> Floats:
    """Each row's squared distance, in the metric of the `pilot` rows: about p on average.

    It is vast in a group that the pilot missed. A few random directions measure it well enough.
    """
    pilot.sort()
    moments = gram(x.T.take(pilot, axis=1).T, counts[pilot] / counts[pilot].sum())
    root = np.linalg.cholesky(moments + 1e-7 * np.eye(len(moments)))
    directions = np.linalg.solve(root.T, rng.standard_normal((len(moments), 8))).T
    return fill_blocks(
        np.empty(len(x)), lambda rows: np.square(directions @ x[rows].T).mean(axis=0), x.shape[1]
    )


class SampledObjective(Objective):
    """`whole` on a sample, with targets that make each fit's gradient exact at its anchor.

    With `verified`, the last fit is anchored at every call of `gradients`, so that its optimality
    conditions hold on all the rows. The other fits, the folds, are anchored together.
    """

    exact = False
    rounds = 12

    def __init__(self, whole: Objective, sample: RowSample, verified: bool) -> None:
        weights, sizes = whole.weights[:, sample.rows] / sample.chances, whole.sizes
        super().__init__(whole.loss, sample.x, weights, whole.targets * sizes[:, None], sizes)
        self.whole, self.unsampled = whole, 1 - sample.chances
        self.is_fold = self.fits < len(sizes) - verified
        self.anchors = np.full_like(self.targets, np.nan)
        self.anchor_scores = np.zeros_like(self.weights)
        self.offsets = np.zeros(len(sizes))

    def mass(self) -> Floats:
        return self.whole.mass()

    def varying(self) -> Bools:
        """What varies in the sample varies in the table."""
        varying = super().varying()
        return varying if varying[:, 1:].all() else self.whole.varying()

    def evaluate(self, fits: Ints, active: Ints, coefs: Floats) -> tuple[Floats, Floats]:
        values, gradients = super().evaluate(fits, active, coefs)
        return values + self.offsets[fits], gradients

    def gradients(self, active: Ints, coefs: Floats, slack: float = 0.0) -> Floats:
        scores = self.derivatives(1, slice(0, len(self.x)), self.fits, active, coefs)
        gradients = fold_totals(scores, self.x) / self.sizes[:, None] - self.targets
        # The standard error of the change since the anchor, for a standardised column.
        errors = np.sqrt(np.square(scores - self.anchor_scores) @ self.unsampled) / self.sizes
        drifted = np.isnan(self.anchors).any() or errors[self.is_fold].max(initial=0) > slack
        point = np.zeros_like(self.anchors)
        point[:, active] = coefs
        fits = np.flatnonzero((point != self.anchors).any(axis=1) & (drifted | ~self.is_fold))
        if len(fits):
            change = gradients[fits] - self.whole.gradients_of(fits, active, coefs[fits])
            gradients[fits] -= change
            self.targets[fits] += change
            # The solver compares values across this change of targets, so they must not jump.
            self.offsets[fits] += (change * point[fits]).sum(axis=1)
            self.anchors[fits], self.anchor_scores[fits], errors[fits] = (
                point[fits],
                scores[fits],
                0,
            )
        self.error = float(errors.max(initial=0))
        return gradients
