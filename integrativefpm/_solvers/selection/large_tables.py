"""On a large table, the path takes its steps on a subsample of the rows, and checks them on all.

A subsample alone would miss a weak confounder. So it is used only to measure how the gradient has
changed since the *anchor*, which is the last set of coefficients at which every row was summed. The
error is then in proportion to the distance from the anchor, and the anchor is moved before that
error matters.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..cells import Cells
from ..linalg import LARGE, fill_blocks, gram, sum_blocks, take_rows
from .objectives import Objective, block_totals

# The subsample has this many rows, or this many for each column if that is more. Its gradients are
# then within about 1% of a standard deviation.
_SAMPLE_ROWS = 20_000
_ROWS_PER_COLUMN = 100
# No subsample is used if some group's share of the population is this many times its share of
# nonprob. The same ratio of second moments is tested along every direction in x.
_MOST_SHORTFALL = 5.0


class Subsample(NamedTuple):
    """The positions of the `rows` drawn, their `chances`, and their design matrix."""

    rows: Ints
    chances: Floats
    x: Floats


def safe_to_subsample(cells: Cells) -> bool:
    """Whether nonprob is large enough to gain from a subsample, and covers the population well.

    A subsample can tip a close choice between two penalties. That barely moves the estimate, unless
    the choice is whether to weight up a group that nonprob almost lacks.
    """
    rows, width = cells.x_nonprob.shape
    if rows < max(LARGE, 4 * _ROWS_PER_COLUMN * width):
        return False
    whiten = _whitening(cells.x_nonprob, cells.counts)
    population = whiten @ _moments(cells.x_prob, np.abs(cells.design_weights)) @ whiten.T
    return bool(np.linalg.eigvalsh(population)[-1] < _MOST_SHORTFALL)


def draw(x: Floats, counts: Floats) -> Subsample:
    """A Poisson subsample of the rows of `x`, which is the same at every call.

    Half of a row's chance comes from its count and half from its leverage. So the subsample holds
    the whole of any small group, and every row with an extreme value.
    """
    rng, width = np.random.default_rng(0), x.shape[1]
    # A few random directions measure a whitened row's squared length well enough.
    directions = rng.standard_normal((8, width)) @ _whitening(x, counts) / np.sqrt(8 * width)
    per_count = max(_SAMPLE_ROWS, _ROWS_PER_COLUMN * width) / 2 / counts.sum()

    def block(rows: slice) -> Floats:
        return per_count * counts[rows] * (1 + np.square(directions @ x[rows].T).sum(axis=0))

    chances = fill_blocks(np.empty(len(x)), block, width)
    rows = np.flatnonzero(rng.random(len(x)) < chances)
    return Subsample(rows, np.minimum(chances[rows], 1), take_rows(x, rows))


def _moments(x: Floats, weights: Floats) -> Floats:
    """The weighted second moments of the columns. For a long table, 10,000 random rows are used."""
    if len(x) > _SAMPLE_ROWS:
        rows = np.sort(np.random.default_rng(1).integers(len(x), size=_SAMPLE_ROWS // 2))
        x, weights = take_rows(x, rows), weights[rows]
    return gram(x, weights / weights.sum())


def _whitening(x: Floats, weights: Floats) -> Floats:
    """The matrix that transforms `x` to have second moments equal to the identity.

    Its entries are huge along a group so small that `_moments` saw none of its rows.
    """
    return np.linalg.inv(np.linalg.cholesky(_moments(x, weights) + 1e-7 * np.eye(x.shape[1])))


class SubsampledObjective(Objective):
    """The objective `whole` on a subsample, corrected so that each gradient is exact at its anchor.

    The correction is added to the targets. With `verified`, the last fit moves its anchor at every
    call of `gradients`, so that its optimality conditions hold on all the rows. The other fits,
    which are the folds, move theirs together when their error grows too large.
    """

    exact = False
    rounds = 12

    def __init__(self, whole: Objective, sample: Subsample, verified: bool) -> None:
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
        """As in `Objective`. The whole table is consulted only if a column is constant in the
        subsample.
        """
        varying = super().varying()
        return varying if varying[:, 1:].all() else self.whole.varying()

    def evaluate(self, fits: Ints, active: Ints, coefs: Floats) -> tuple[Floats, Floats]:
        values, gradients = super().evaluate(fits, active, coefs)
        return values + self.offsets[fits], gradients

    def gradients(self, active: Ints, coefs: Floats, slack: float = 0.0) -> Floats:
        """Every fit's gradient on every column. Anchors move if the standard error would pass
        `slack`.
        """
        scores = np.empty_like(self.weights)

        def block(rows: slice) -> Floats:
            scores[:, rows] = part = self.derivatives(1, rows, self.fits, active, coefs)
            variances = np.square(part - self.anchor_scores[:, rows]) @ self.unsampled[rows]
            return np.column_stack([variances, block_totals(part, 0, self.x, rows, self.columns)])

        sums = sum_blocks(block, len(self.x), 2 * len(self.columns))
        # The standard error of the change since the anchor, for a standardised column.
        errors = np.sqrt(sums[:, 0]) / self.sizes
        gradients = sums[:, 1:] / self.sizes[:, None] - self.targets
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
