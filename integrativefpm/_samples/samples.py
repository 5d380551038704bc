"""Both samples as frozen arrays: the solvers' cells, and the rows that variances need."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._messages import Note, fold
from .._references.design import Complete, Design
from .._solvers.cells import Cells, Covariate
from .._solvers.chained_means import Adjustment
from .._solvers.linalg import fill_blocks, gram, take, totals
from .._solvers.selection.cross_validation import Folds
from .._stored import stored
from .._typing import Bools, Floats, Ints
from .answered import balanced_where_known
from .coding import Coding
from .filling import Filling


@stored()
class Source(NamedTuple):
    """One reference of a list, as a summary describes it."""

    description: str  # such as "survey of 3,000 rows (40 clusters, with replacement)"
    terms: tuple[str, ...]  # those whose totals it gave, as the formula writes them
    rows: int  # how many of its rows were used; 0 for margins


@stored()
@dataclass(frozen=True, eq=False)
class ReferenceCells:
    """The cells of one survey or census of a list, from which further totals can be taken."""

    place: int  # in the list, from 0
    adjustment: Adjustment  # its calibration to the earlier references
    covariates: tuple[Covariate, ...]  # those that it has, with no values for nonprob
    units: Floats  # how many people were observed in each cell


@stored()
@dataclass(frozen=True, eq=False)
class Samples:
    """Both samples as arrays, ready for one outcome.

    The solvers see only `cells`, in which rows with the same covariates are collapsed into one.
    The cells are standardised: a user's design column is ``centre + scale * x``, and the outcome
    is ``y_offset + y_scale * y``. A variance is not linear in the weights, so it needs the rows.
    """

    cells: Cells
    centre: Floats
    scale: Floats
    # One entry for each row of nonprob that is in use: its standardised outcome, its number of
    # copies, its cell, and its position in the user's frame. A row that holds a proportion is
    # split into a row of zeros and a row of ones, which have the same position.
    y: Floats
    counts: Floats
    nonprob_cell: Ints
    nonprob_rows: Ints
    # One entry for each row of the reference that is in use: its weight on the population's scale,
    # the number of units that were observed in it, its cell, and its position in the frame.
    design_weights: Floats
    prob_counts: Floats
    prob_cell: Ints
    prob_rows: Ints
    # The design of all the reference's rows, whether in use or not.
    design: Design
    # With ``hajek=False``, the population size that the estimate divides by. Otherwise None.
    known_size: float | None
    # Whether the user gave the population size, so that a total does not estimate it.
    size_given: bool
    # Whether only the population's means of the design columns are known, as with `Totals` or a
    # list of references. The reference's rows are then not people, and only linear functions of
    # them have meaning.
    margins_only: bool
    frames: tuple[pd.DataFrame, pd.DataFrame]
    formula: str
    # Masks over the design columns: the candidates for the outcome model, those for the sampling
    # score, and the columns that are never penalised.
    in_outcome: Bools
    in_sampling: Bools
    free: Bools
    # For each design column, a number that the columns of one main effect share.
    terms: Ints
    # The columns that extreme values dominate.
    extreme: Ints
    notes: tuple[Note, ...]
    # The outcome as the formula writes it. Until there is one, `y` is zero.
    name: str = ""
    y_offset: float = 0.0
    y_scale: float = 1.0
    # How to encode the rows of another table. A result that release 1.0 stored has none.
    coding: Coding | None = None
    # The gaps that ``missing="keep"`` left in the design matrices, if there are any.
    filling: Filling | None = None
    # Whether the margins were only shares. The population is then given an arbitrary, vast size.
    infinite: bool = False
    # For a frame whose rows summarise a larger table, how many of that table's rows each one is.
    # It is None for the user's own frame. The pair is nonprob's, then prob's.
    stands_for: tuple[Floats | None, Floats | None] = (None, None)
    # With a list of references: what each one is, and the terms whose totals it gave.
    sources: tuple[Source, ...] = ()
    reference_cells: tuple[ReferenceCells, ...] = ()
    # Work that outcomes on the same rows share, such as the sampling score's path. Never stored.
    memo: dict[Any, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """What a pickle holds: no memo, and of the frames only what subgroups can be formed from.

        Those are the columns that both frames have; with margins, every column of nonprob.
        """
        if "stored frames" not in self.memo:
            nonprob, prob = ([fold(name) for name in frame.columns] for frame in self.frames)
            self.memo["stored frames"] = tuple(
                frame.loc[:, pd.Index(own, dtype=object).isin(other) | self.margins_only]
                for frame, own, other in zip(
                    self.frames, (nonprob, prob), (prob, nonprob), strict=True
                )
            )
        return self.__dict__ | {"frames": self.memo["stored frames"], "memo": {}}

    def count_rows(self, sample: int, rows: Ints) -> int:
        """How many of the user's rows are at these positions of the frame of `sample` (0 or 1)."""
        sizes = self.stands_for[sample]
        return len(rows) if sizes is None else round(float(sizes[rows].sum()))

    def on_rows(self, values: Floats, name: str) -> pd.Series:
        """One value for each row in use, on the index of the user's nonprob.

        A row that was split into its zeros and its ones gets the first one's value.
        """
        first = self._first_parts()
        index = self.frames[0].index[self.nonprob_rows[first]]
        return pd.Series(values[first], index=index, name=name)

    def row_weights(self, weights: Floats) -> pd.Series:
        """The weight of each of the user's rows in use, with all its copies.

        `weights` has the weight of one unit in each cell of nonprob.
        """
        first = self._first_parts()
        cell, counts = self.nonprob_cell[first], np.add.reduceat(self.counts, first)
        totals = weights[cell] * counts
        if self.filling:
            y = np.add.reduceat(self.counts * self.y, first) / counts
            totals = balanced_where_known(self.cells, self.filling, cell, totals, y)
        index = self.frames[0].index[self.nonprob_rows[first]]
        return pd.Series(totals, index=index, name="weights")

    def _first_parts(self) -> Ints:
        """For each of the user's rows in use, the first of the one or two rows that hold it."""
        return np.flatnonzero(np.diff(self.nonprob_rows, prepend=-1))

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return self.cells.covariates

    @property
    def outcome(self) -> Floats:
        """The outcome of each row in use, in the user's units."""
        return self.in_units(self.y)

    @property
    def size(self) -> float:
        """The population size that a mean divides by."""
        return self.known_size or self.cells.population

    @property
    def rescaled(self) -> bool:
        """Whether the weights were scaled to `population_size`, which then has no error."""
        return self.size_given and not self.known_size

    @property
    def weight_scale(self) -> float:
        """The weights in use over the design's own weights, which is the same for every row."""
        return float(self.design_weights[0] / self.design.weights[self.prob_rows[0]])

    def in_units(self, y: Floats) -> Floats:
        """Standardised outcomes or predictions, in the user's units."""
        return self.y_offset + self.y_scale * y

    def on_design_rows(self, values: np.ndarray) -> np.ndarray:
        """Values for the reference's rows in use, on all of its rows, with 0 in the others."""
        return self.design.on_all_rows(self.prob_rows, values)

    def filling_influences(
        self, terms: Floats, weights: Floats, columns: Ints
    ) -> tuple[Floats, Floats]:
        """What predicting the missing values adds to each row's influence on k estimates.

        Each estimate is near ``Σ_B w terms``, for (rows, k) `terms` and the cells' `weights`, and
        is adjusted for the design `columns`. Returns (rows, k) for nonprob and for prob.
        """
        assert self.filling is not None
        cells, size = self.cells, np.abs(weights)
        x = take(cells.x_nonprob, columns)
        sums = size[:, None] * self.by_nonprob_cell(self.counts[:, None] * terms)
        slopes = np.zeros((len(cells.names), terms.shape[1]))
        slopes[columns] = np.linalg.lstsq(gram(x, cells.counts * size), x.T @ sums, rcond=1e-12)[0]
        nonprob, prob = self.filling.influences(cells, weights, slopes)
        return nonprob[self.nonprob_cell], prob[self.prob_cell]

    def by_nonprob_cell(self, values: Floats) -> Floats:
        """Values for the rows of nonprob, summed within each cell."""
        return cell_sums(self.nonprob_cell, values, len(self.cells.counts))

    def by_prob_cell(self, values: Floats) -> Floats:
        """Values for the reference's rows, summed within each cell."""
        return cell_sums(self.prob_cell, values, len(self.cells.design_weights))

    def reweighted(self, counts: Floats, replicate: Floats) -> "Samples":
        """One bootstrap replicate of both samples.

        `counts` replace those of nonprob's rows, and `replicate` has new weights for all of the
        design's rows.
        """
        design_weights, known_size = replicate[self.prob_rows] * self.weight_scale, self.known_size
        if known_size and len(self.prob_rows) < len(replicate):
            # The known size was cut to the share of the rows in use. A replicate has its own share.
            share = self.cells.population / self.design.weights.sum()
            known_size *= design_weights.sum() / replicate.sum() / share
        recounted = self.recounted(counts, design_weights)
        cells = recounted.cells
        if self.filling:  # each replicate predicts the missing values afresh
            x = cells.x_nonprob.copy("F"), cells.x_prob.copy("F")
            self.filling.fill(x, (cells.counts, cells.design_weights))
            cells = replace(cells, x_nonprob=x[0], x_prob=x[1])
        return replace(recounted, cells=cells, known_size=known_size, memo={})

    def recounted(self, counts: Floats, design_weights: Floats) -> Self:
        """The same rows with other counts and design weights, and their cells summed again."""
        prob_counts = self.prob_counts * design_weights / self.design_weights
        cell_counts = np.maximum(self.by_nonprob_cell(counts), 1e-300)  # a mean divides by them
        cells = replace(
            self.cells,
            counts=cell_counts,
            y=self.by_nonprob_cell(counts * self.y) / cell_counts,
            design_weights=self.by_prob_cell(design_weights),
            prob_counts=self.by_prob_cell(prob_counts),
        )
        return replace(
            self, cells=cells, counts=counts, design_weights=design_weights, prob_counts=prob_counts
        )

    def fold_shares(self, folds: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Split both samples into folds for cross-validation (Yang, Kim & Song, section 4).

        Returns a (rows, folds) array for each sample, with the share of each row in each fold.
        """
        nonprob = _deal(self.counts, folds, rng)
        if isinstance(self.design, Complete):  # there is no sampling error to hold out
            return nonprob, np.full((len(self.design_weights), folds), 1 / max(folds, 1))
        return nonprob, _deal(self.prob_counts, folds, rng)

    def folds(self, shares: tuple[Floats, Floats]) -> Folds:
        """Each fold's sums by cell, from the `shares` that `fold_shares` gives."""
        counts = _by_row(self.counts, shares[0])
        return Folds(
            self.by_nonprob_cell(counts).T,
            self.by_nonprob_cell(_by_row(self.y, counts)).T,
            totals(self.y**2, counts),
            self.by_prob_cell(_by_row(self.design_weights, shares[1])).T,
            self.by_prob_cell(_by_row(self.prob_counts, shares[1])).T,
        )


def cell_sums(cell: Ints, values: Floats, cells: int) -> Floats:
    """Sum (n,) or (n, k) values within cells, which are numbered in order of first appearance."""
    if cells == len(cell):
        return values
    if values.ndim == 1:
        return np.bincount(cell, values, cells)
    sums = [np.bincount(cell, column, cells) for column in values.T]
    return np.array(sums).reshape(values.shape[1], cells).T


def _by_row(factors: Floats, shares: Floats) -> Floats:
    """Each row of (rows, folds) `shares` times its factor."""
    if (factors == 1).all():
        return shares
    out, folds = np.empty(shares.shape, order="F"), shares.shape[1]
    return fill_blocks(out, lambda rows: factors[rows, None] * shares[rows], folds)


def _deal(counts: Floats, folds: int, rng: np.random.Generator) -> Floats:
    """Deal rows at random into folds of equal size, and return (rows, folds) shares.

    Each copy of a row with a count above 1 is dealt by itself, so the row is split between folds.
    """
    if folds == 0:
        return np.zeros((len(counts), 0))
    order, shares = rng.permutation(len(counts)), np.empty((len(counts), folds), order="F")
    fill_blocks(shares, lambda rows: (order[rows] % folds == np.arange(folds)[:, None]).T, folds)
    several = counts > 1
    if several.any():
        copies = np.ceil(counts[several]).astype(np.int64)
        shares[several] = rng.multinomial(copies, np.full(folds, 1 / folds)) / copies[:, None]
    return shares
