"""How the mean of each group of the population responds to everything that is uncertain.

A *piece* is the part of one cell that lies in one group. Without `known`, a group's mean depends on
its own pieces alone. With it, an area's share of the known column is fixed, so if one piece has
more of that column, the rest of the area has less. The mean then depends on every piece of each
area that the group reaches. An *entry* pairs a group with one piece that its mean depends on.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._memory import require_memory
from .._typing import Floats, Ints
from .area_models import split_design
from .pooled_terms import joint_codes
from .poststratification import Poststratification

# An entry takes about this many numbers for each part of its cell, and a group this many for each
# coefficient outside the largest term.
_NUMBERS_FOR_AN_ENTRY = 30
_NUMBERS_FOR_A_COEFFICIENT = 6


@dataclass(frozen=True, eq=False)
class Gradients:
    """The linearisation of k estimates: each group's mean, or else the first less the second."""

    # Of the groups.
    group_means: Floats
    sizes: Floats
    squares: float  # the sum over all their people of the squared distance to the group's mean
    is_difference: bool
    # Of the reference's rows in use. A row that is in no group has the number of groups.
    row_group: Ints
    row_piece: Ints
    # Of the entries.
    estimate: Ints
    cell: Ints
    piece: Ints
    people: Floats
    effect: Floats  # on the estimate, of one more person in the entry's piece
    noise: Floats  # (sources, entries) the standard deviation that one person adds to the estimate
    # Of the estimates.
    slopes: Floats  # in a constant added to the outcome's predictor
    # For each model, the gradient in its coefficients as `PooledDesign.group_totals` gives it.
    coefficients: list[tuple[Any, Floats]]
    known_errors: Floats  # what the residuals of the people in nonprob add to the true mean

    @property
    def est(self) -> Floats:
        return self.combined(self.group_means)

    def influence(self) -> Any:
        """`effect` as a sparse (pieces, k) array."""
        from scipy import sparse

        shape = self.row_piece.max() + 1, len(self.slopes)
        return sparse.csc_array((self.effect, (self.piece, self.estimate)), shape=shape)

    def combined(self, of_groups: Floats, squared: bool = False) -> Floats:
        """Turn the groups' values into the estimates' values. Only a difference changes them.

        A difference is the first group's value minus the second's. With `squared`, the values are
        variances, and are added.
        """
        if not self.is_difference:
            return of_groups
        return of_groups[:1] + (1 if squared else -1) * of_groups[1:]

    def people_covariance(self, noise: Floats) -> Floats:
        """(k,) each estimate's covariance, through its people, with what has this other `noise`."""
        return np.bincount(self.estimate, self.people * np.einsum("ij,ij->j", self.noise, noise))

    def model_parts(self, cells: Poststratification) -> Iterator[Any]:
        """`Posterior.error_parts` of every model. The models' errors are independent."""
        for model, gradient in zip(cells.models, self.coefficients, strict=True):
            offsets = self.known_errors * (model is cells.models[-1])
            yield from model.posterior.error_parts(*gradient, offsets)


def linearise(
    cells: Poststratification, row_group: Ints, count: int, is_difference: bool = False
) -> Gradients:
    """The means of `count` groups of the reference's rows, and their gradients.

    `row_group` is `count` for a row in no group. With `is_difference` there are two groups, and the
    one estimate is the first's mean less the second's.
    """
    row_piece, piece_group, piece_cell = _pieces(cells, row_group)
    group, piece, block = _entries(cells, piece_group, piece_cell, count)
    cell, inside = piece_cell[piece], piece_group[piece] == group
    # Where the entries are the cells themselves, a slice saves copying every array.
    is_each_cell = np.array_equal(cell, np.arange(len(cells.area)))
    at = slice(None) if is_each_cell else cell
    people = np.bincount(row_piece, cells.row_weights)[piece]
    sizes = np.bincount(group, people * inside)
    # One person's share in the estimate, which is negative in the second group of a difference.
    share = inside / sizes[group] * (np.where(group == 0, 1, -1) if is_difference else 1)
    estimate, k = (np.zeros_like(group), 1) if is_difference else (group, count)

    def gradient(known: int, weights: Floats) -> tuple[Any, Floats]:
        """Of the model on so many known columns, from (parts, entries) slopes in its predictor."""
        if is_each_cell and not known:
            return cells.design.group_totals(estimate, k, weights[0])
        parts = np.repeat(np.arange(len(weights)), len(cell))
        design = split_design(cells.design, np.tile(cell, len(weights)), parts, known)
        return design.group_totals(np.tile(estimate, len(weights)), k, weights.ravel())

    # The outcome's model.
    *earlier, last = cells.predictions
    shares, means, slopes = last.shares[:, at], last.means[:, at], last.slopes[:, at]
    cell_means = (shares * means).sum(axis=0)
    group_means = np.bincount(group, people * inside * cell_means) / sizes
    unseen, weights = 1 - cells.seen[at], people * share * shares * slopes
    coefficients = [gradient(len(earlier), unseen * weights)]
    dispersion = cells.models[-1].posterior.dispersion
    noise = [share * np.sqrt(unseen * dispersion * (shares * slopes).sum(axis=0))]

    # Back through the known columns. `effect` is the change in the estimate for one more person in
    # each part of an entry's cell.
    effect = share * (means - group_means[group])
    for known, prediction in reversed(list(enumerate(earlier))):
        without, having = np.split(effect, 2)
        chances = prediction.means[:, at]
        spread = prediction.shares[:, at] * prediction.slopes[:, at]
        # Whoever gains the column takes it from the rest of the area, whose effect is this average.
        moved = np.bincount(block, people * (spread * (having - without)).sum(axis=0))
        average = (moved / np.bincount(block, people * spread.sum(axis=0)))[block]
        gain = having - without - average
        coefficients.insert(0, gradient(known, people * spread * gain))
        noise += list(np.sqrt(spread) * gain)
        area_shares = cells.means(cells.area, known)
        effect = without + chances * gain + average * area_shares[cells.area[cell]]

    return Gradients(
        group_means=group_means,
        sizes=sizes,
        squares=float((people * inside) @ (effect[0] * sizes[group]) ** 2),
        is_difference=is_difference,
        row_group=row_group,
        row_piece=row_piece,
        estimate=estimate,
        cell=cell,
        piece=piece,
        people=people,
        effect=effect[0],
        noise=np.array(noise),
        slopes=np.bincount(estimate, weights.sum(axis=0)),
        coefficients=coefficients,
        known_errors=np.bincount(estimate, people * share * (cells.seen * cells.residuals)[at]),
    )


def _pieces(cells: Poststratification, row_group: Ints) -> tuple[Ints, Ints, Ints]:
    """The piece of each of the reference's rows, and the group and the cell of each piece."""
    cell_group = np.empty_like(cells.area)
    cell_group[cells.row_cell] = row_group
    if np.array_equal(cell_group[cells.row_cell], row_group):  # no cell is split, as for areas
        return cells.row_cell, cell_group, np.arange(len(cell_group))
    row_piece, count = joint_codes([cells.row_cell, row_group])
    piece_group, piece_cell = np.empty((2, count), dtype=int)
    piece_group[row_piece], piece_cell[row_piece] = row_group, cells.row_cell
    return row_piece, piece_group, piece_cell


def _entries(
    cells: Poststratification, piece_group: Ints, piece_cell: Ints, count: int
) -> tuple[Ints, Ints, Ints]:
    """Each entry's group and piece, and its block: the entries of one group in one area."""
    piece = np.flatnonzero(piece_group < count)
    group, piece_area = piece_group[piece], cells.area[piece_cell]
    entries, block = len(piece), group  # without known columns, the blocks are not used
    if len(cells.models) > 1:
        block, blocks = joint_codes([group, piece_area[piece]])
        block_group, block_area = np.empty((2, blocks), dtype=int)
        block_group[block], block_area[block] = group, piece_area[piece]
        in_area = np.bincount(piece_area)
        lengths = in_area[block_area]
        entries = lengths.sum()
    others = cells.design.width - cells.design.terms[0].levels
    require_memory(
        8 * _NUMBERS_FOR_AN_ENTRY * entries * len(cells.predictions[-1].means)
        + 8 * _NUMBERS_FOR_A_COEFFICIENT * count * others,
        f"The errors of {count:,} groups",
        "Ask for fewer groups.",
    )
    if entries == len(piece):
        return group, piece, block
    block = np.repeat(np.arange(blocks), lengths)
    within = np.arange(entries) - (np.cumsum(lengths) - lengths)[block]
    area_starts = np.cumsum(in_area) - in_area
    piece = np.argsort(piece_area, kind="stable")[area_starts[block_area[block]] + within]
    return block_group[block], piece, block
