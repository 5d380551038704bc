"""The derivatives of each group's mean, from which `GroupErrors` finds its variance.

A *piece* is the people of one cell who are in one group. Usually that is the whole cell. A cell has
several pieces only if the groups are formed from a column that the model does not use.

An *entry* pairs a group with one piece that its mean depends on. Without `known`, those are the
group's own pieces. With it there are more. Suppose that the group is the young, and that the past
vote is known in each area. If more of an area's old voted for the party, fewer of its young can
have. So the group's mean depends on every piece of each area in which it has anyone.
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
    """k estimates, and their derivatives in everything that is uncertain.

    The estimates are the groups' means. If `is_difference`, there is instead one estimate: the
    first group's mean minus the second's.
    """

    # One value for each group.
    group_means: Floats
    sizes: Floats  # the number of people
    # The sum, over the people of all groups, of (prediction - their group's mean) squared.
    squares: float
    is_difference: bool
    # One value for each of the reference's rows in use. With g groups, g means "in no group".
    row_group: Ints
    row_piece: Ints
    # One value for each entry.
    estimate: Ints  # which of the k estimates it belongs to
    cell: Ints
    piece: Ints
    people: Floats  # the number in its piece
    effect: Floats  # the change in the estimate if the piece had one more person
    noise: Floats  # (sources, entries) the standard deviation that one person adds to the estimate
    # One value, or one row, for each estimate.
    slopes: Floats  # its derivative in a constant that is added to the outcome's predictor
    # For each model, the gradient in its coefficients as `PooledDesign.group_totals` gives it.
    coefficients: list[tuple[Any, Floats]]
    known_errors: Floats  # what the residuals of the people in nonprob add to the true mean

    @property
    def est(self) -> Floats:
        return self.combined(self.group_means)

    def influence(self) -> Any:
        """Sparse (pieces, k): the change in each estimate for one more person in a piece."""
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
        """(k,) each estimate's covariance with another, from the variation of individual people.

        `noise` is the other estimate's, on these same entries. With `self.noise`, the result is
        each estimate's variance.
        """
        return np.bincount(self.estimate, self.people * np.einsum("ij,ij->j", self.noise, noise))

    def model_parts(self, cells: Poststratification) -> Iterator[Any]:
        """The matrices of `Posterior.error_parts` for every model, one model after another.

        Summing their squares takes the models' errors as independent.
        """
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
        """The estimates' gradient in the coefficients of the model that has `known` known columns.

        `weights` are (parts, entries): the estimates' derivatives in that model's predictor.
        """
        if is_each_cell and not known:
            return cells.design.group_totals(estimate, k, weights[0])
        parts = np.repeat(np.arange(len(weights)), len(cell))
        design = split_design(cells.design, np.tile(cell, len(weights)), parts, known)
        return design.group_totals(np.tile(estimate, len(weights)), k, weights.ravel())

    # First the outcome's model. Its error concerns only the people who are not in nonprob.
    *earlier, last = cells.predictions
    shares, means, slopes = last.shares[:, at], last.means[:, at], last.slopes[:, at]
    cell_means = (shares * means).sum(axis=0)
    group_means = np.bincount(group, people * inside * cell_means) / sizes
    unseen, weights = 1 - cells.seen[at], people * share * shares * slopes
    coefficients = [gradient(len(earlier), unseen * weights)]
    dispersion = cells.models[-1].posterior.dispersion
    noise = [share * np.sqrt(unseen * dispersion * (shares * slopes).sum(axis=0))]

    # Then the known columns' models, from the last to the first, by the chain rule. `effect` is the
    # change in the estimate for one more person in each part of an entry's cell. Each round joins
    # the parts without and with one column, so at the end there is one part: the whole cell.
    effect = share * (means - group_means[group])
    for known, prediction in reversed(list(enumerate(earlier))):
        without, having = np.split(effect, 2)
        chances = prediction.means[:, at]
        spread = prediction.shares[:, at] * prediction.slopes[:, at]
        # The area's share is fixed. So if one more person has the column, one person fewer has it
        # elsewhere in the area, which on average takes this much off the estimate.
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
    """For each entry: its group, its piece and its block.

    A block is all the entries that one group has in one area. With `known`, it holds every piece of
    that area, whether or not the piece is in the group.
    """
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
    # List the pieces area by area, and give each block a copy of its own area's run of that list.
    block = np.repeat(np.arange(blocks), lengths)
    within = np.arange(entries) - (np.cumsum(lengths) - lengths)[block]
    area_starts = np.cumsum(in_area) - in_area
    piece = np.argsort(piece_area, kind="stable")[area_starts[block_area[block]] + within]
    return block_group[block], piece, block
