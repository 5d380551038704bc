"""The weighting table: each level's target, beside its share of the sample before and after.

A design matrix has no column for a factor's first level, and its columns may be contrasts. So the
table is built from the covariates' own levels, and the columns' means are turned into shares.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._frames.columns import Columns
from .._frames.harmonise import as_variable
from .._frames.labels import match_labels
from .._frames.non_answers import is_non_answer
from .._frames.variables import Variable
from .._inference.domains import group_sums
from .._references.margin import Margin
from .._samples.coding import Coding
from .._samples.samples import Samples
from .._solvers.cells import Covariate
from .._typing import Bools, Floats, Ints
from ..errors import DataError

_FIGURES = ["target", "raw", "weighted", "answered"]
# The design matrix is read this many rows at a time, so that many levels need little memory.
_BLOCK_ROWS = 256
# Columns are standardised, and an entry of a dummy that is below this in its own units is a zero.
_ZERO = 1e-9
# A weighted share that is this near to its target meets it.
_MET = 1e-10


def weighting_table(
    samples: Samples, weights: Floats, frame: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A row for every level of every term, and for every margin that the formula does not use.

    `weights` has the weight of one unit in each cell of nonprob, on any scale. `frame` is all of
    nonprob, which is needed if `samples` was stored with only some of its columns.

    The index is (variable, level). A numeric term has one row, whose level is "mean". The
    columns are:

    - target: the population's share or mean.
    - raw: the unweighted share or mean, among the rows that answered.
    - weighted: the weighted one over all rows, with each gap filled as the weighting filled it.
    - answered: the weighted one among the rows that answered. Without gaps it equals `weighted`.
    - n: the number of rows.
    - kind: "share" or "mean".
    - note: says if the level was merged, left out, or not used. A figure that does not apply to
      such a row is NaN.
    - group, group_target: for a merged level, the label and the target of its pool.
    """
    table = _Table(samples, weights, samples.frames[0] if frame is None else frame)
    parts = [part for group in _column_groups(samples) for part in table.term(*group)]
    parts += map(table.unused, samples.coding.unused_margins if samples.coding else ())
    whole = pd.concat(parts or [_rows("", [])], ignore_index=True)
    # An index takes True and 1 for one label, so beside 0 or 1, True and False are written out.
    if any(level in (0, 1) and not isinstance(level, bool) for level in whole.level):
        whole["level"] = [str(x) if isinstance(x, bool) else x for x in whole.level]
    return whole.set_index(["variable", "level"])


def _rows(
    variable: str,
    levels: Sequence[Any],
    n: Any = 0,
    kind: str = "share",
    note: Any = "",
    **figures: Any,
) -> pd.DataFrame:
    """Some rows of the table. Each argument after `levels` is one value, or one for each level."""
    columns = {"variable": variable, "level": pd.Series(levels, dtype=object)}
    columns |= {name: figures.get(name, np.nan) for name in _FIGURES}
    columns |= {"n": np.round(n).astype(int), "kind": kind, "note": note}
    return pd.DataFrame(columns | {"group": "", "group_target": np.nan})


def _column_groups(samples: Samples) -> Iterator[tuple[list[Covariate], Ints, Ints]]:
    """The design columns, grouped by the covariates that they are computed from.

    Each group gives its covariates, its own columns, and all the columns that use no other
    covariate: for age by sex, the intercept and the columns of age and of sex too.
    """
    uses: list[frozenset[int]] = [frozenset()] * len(samples.cells.names)
    for place, covariate in enumerate(samples.covariates):
        for column in covariate.columns:
            uses[column] |= {place}
    for group in dict.fromkeys(uses[1:]):
        own = np.flatnonzero([used == group for used in uses])
        within = [0, *(column for column, used in enumerate(uses) if used and used <= group)]
        yield [samples.covariates[place] for place in sorted(group)], own[own > 0], np.array(within)


def _shares(codes: Ints, weights: Floats, levels: int) -> Floats:
    """Each level's share of the weight of the rows that have a level; a code of -1 is a gap."""
    sums = group_sums(codes, weights, levels)
    return sums / sums.sum() if sums.any() else np.full(levels, np.nan)


class _Table:
    """The figures that the rows of one weighting table share."""

    def __init__(self, samples: Samples, weights: Floats, frame: pd.DataFrame) -> None:
        self.samples, self.cells = samples, samples.cells
        self.columns = Columns(frame, "nonprob")
        self.row_weights = samples.counts * weights[samples.nonprob_cell]
        self.cell_weights = self.cells.counts * weights
        # The means of the design columns, in the user's units.
        self.targets = self._means(self.cells.design_weights, self.cells.x_prob)
        self.achieved = self._means(self.cell_weights, self.cells.x_nonprob)

    def _means(self, weights: Floats, x: Floats) -> Floats:
        """The weighted means of the standardised columns `x`, in the user's units."""
        return self.samples.centre + self.samples.scale * (weights @ x) / weights.sum()

    def term(self, covariates: list[Covariate], own: Ints, within: Ints) -> Iterator[pd.DataFrame]:
        """The rows for one of the `_column_groups`: by level if it has levels, or else means."""
        answered = np.ones(len(self.cell_weights), dtype=bool)
        for covariate in covariates:
            values = covariate.values[0]
            answered &= ~np.isnan(values) if covariate.levels is None else values >= 0
        name = ":".join(covariate.name for covariate in covariates)
        by_level = None
        if covariates and all(covariate.levels is not None for covariate in covariates):
            by_level = self._levels(name, covariates, answered, within)
        if by_level is None:
            yield self._column_means(own, answered)
        elif len(covariates) == 1:
            yield self._unmerged(covariates[0], by_level)
        else:
            yield by_level
        if len(covariates) == 1 and not answered.all():
            yield _rows(name, ["(no answer)"], self.cells.counts @ ~answered, note="no answer")

    def _column_means(self, own: Ints, answered: Bools) -> pd.DataFrame:
        """A row for each of the design columns `own`, for a term that is not shown by level."""
        counts, x = self.cells.counts * answered, self.cells.x_nonprob
        return _rows(
            "",
            ["mean"] * len(own),
            counts.sum(),
            "mean",
            target=self.targets[own],
            raw=self._means(counts, x)[own],
            weighted=self.achieved[own],
            answered=self._means(self.cell_weights * answered, x)[own],
        ).assign(variable=[self.cells.names[column] for column in own])

    def _levels(
        self, name: str, covariates: list[Covariate], answered: Bools, within: Ints
    ) -> pd.DataFrame | None:
        """One term's rows of the weighting table: its target, raw and weighted shares.

        There is a row for each combination of the `covariates`' levels among the `answered` cells.
        It returns None if there are more combinations than design columns in `within`, since the
        targets then do not determine every share.
        """
        known = np.flatnonzero(answered)
        sizes = [len(covariate.levels or ()) for covariate in covariates]
        crossed = np.ravel_multi_index([own.values[0][known] for own in covariates], sizes)
        present, first, codes = np.unique(crossed, return_index=True, return_inverse=True)
        if len(present) > len(within):
            return None
        parts = zip(covariates, np.unravel_index(present, sizes), strict=True)
        named = zip(*([(own.levels or ())[i] for i in place] for own, place in parts), strict=True)
        labels = list(map(_label, named))
        among = _shares(codes, self.cell_weights[known], len(labels))
        target = weighted = among
        # Without gaps, weights that meet the columns' targets meet those of the levels too.
        if not answered.all() or np.abs(self.targets - self.achieved)[within].max() > _MET:
            target, weighted = self._implied_shares(known[first], within, among)
        return _rows(
            name,
            labels,
            np.bincount(codes, self.cells.counts[known]),
            target=target,
            raw=_shares(codes, self.cells.counts[known], len(labels)),
            weighted=weighted,
            answered=among,
        )

    def _implied_shares(self, examples: Ints, columns: Ints, near: Floats) -> list[Floats]:
        """The levels' shares that give `columns` their target means, and their weighted means.

        `examples` has one cell in each level. With their rows as the matrix M, shares s give the
        means M's, which is solved for s. The search starts from the shares `near`.
        """
        from scipy import sparse
        from scipy.sparse.linalg import lsqr

        blocks = []
        for start in range(0, len(examples), _BLOCK_ROWS):
            x = np.asarray(self.cells.x_nonprob[examples[start : start + _BLOCK_ROWS]])[:, columns]
            x = self.samples.centre[columns] + self.samples.scale[columns] * x
            blocks.append(sparse.csr_matrix(np.where(np.abs(x) < _ZERO, 0, x)))
        matrix = sparse.vstack(blocks).T
        gaps = [means[columns] - matrix @ near for means in (self.targets, self.achieved)]
        steps = 100 + 10 * len(examples)
        return [near + lsqr(matrix, gap, atol=1e-14, btol=1e-14, iter_lim=steps)[0] for gap in gaps]

    def _unmerged(self, covariate: Covariate, pools: pd.DataFrame) -> pd.DataFrame:
        """The rows of one covariate, with each merged level replaced by its members.

        Levels whose rows were left out are added. A member's target is its own, and the weights
        meet only the sum of a pool's targets, which its note gives.
        """
        coding, pool_labels = self.samples.coding, covariate.levels or ()
        place = _factor_of(covariate, coding) if coding else None
        if coding is None or place is None or len(coding.codes[place] or ()) <= len(pool_labels):
            return pools
        factor, pool_of = Factor(*coding.factors[place]), coding.codes[place] or {}
        labels, pool = list(pool_of), np.array(list(pool_of.values()))
        of_pool = pools.set_index("level").reindex([pool_labels[own] for own in pool])
        merged = (pool >= 0) & (np.bincount(pool + 1)[pool + 1] > 1)
        # A result of 1.1 did not keep the members' own targets, which are then NaN.
        stated = coding.reference_shares.get(factor.label, {})
        own_target = np.array([stated.get(label, np.nan) for label in labels])
        target = of_pool.target.to_numpy(copy=True)
        target[merged] *= own_target[merged] / np.bincount(pool + 1, own_target)[pool[merged] + 1]

        # Any other label without a pool is only an unused category of its column.
        left_out = (pool < 0) & ~np.isnan(own_target)
        target[left_out] = own_target[left_out]
        notes = np.where(left_out, "left out", "").astype(object)
        notes[merged] = [
            f"merged: {label} ({share:.1%} together)"
            for label, share in of_pool.target[merged].items()
        ]
        codes = self._level_codes(factor, coding.states[place], labels)
        rows = self._tallied(covariate.name, labels, codes[self.samples.nonprob_rows])
        filled = (of_pool.weighted / of_pool.answered).to_numpy()
        rows = rows.assign(target=target, weighted=rows.answered * filled, note=notes)
        rows.loc[left_out, "weighted"] = 0.0
        rows.loc[merged, "group"] = of_pool.index[merged]
        rows.loc[merged, "group_target"] = of_pool.target.to_numpy()[merged]
        return rows[(pool >= 0) | left_out]

    def _tallied(self, name: str, labels: list[Any], codes: Ints) -> pd.DataFrame:
        """The sample's figures for levels, from the level of each of its rows in use, or -1."""
        counts = self.samples.counts
        raw, among = (_shares(codes, own, len(labels)) for own in (counts, self.row_weights))
        n = group_sums(codes, counts, len(labels))
        return _rows(name, labels, n, raw=raw, weighted=among, answered=among)

    def _column(self, name: str) -> Variable:
        """A column on all the rows of nonprob, with the fit's non-answers as gaps."""
        variable = as_variable(name, self.columns.frame[self.columns.find(name)])
        coding = self.samples.coding
        return variable.without(coding.non_answers.get(name, ()) if coding else ())

    def _level_codes(self, factor: Factor, state: dict[str, Any], labels: list[Any]) -> Ints:
        """For every row of nonprob, the place among `labels` of its level before any merging."""
        columns = {name: self._column(name) for name in factor.variables}
        rows = np.flatnonzero(~np.any([own.missing(0) for own in columns.values()], axis=0))
        columns = {name: own.at((rows, rows[:0])) for name, own in columns.items()}
        if factor.code is None:
            variable = columns[factor.label].categorical()
        else:
            variable = evaluate(factor, columns, None, state).categorical()
        codes = np.full(len(self.columns.frame), -1)
        codes[rows] = match_labels(variable.levels or (), labels)[variable.values[0]]
        return codes

    def unused(self, margin: Margin) -> pd.DataFrame:
        """The rows of a margin that no term uses, which show how far the weights are from it."""
        cells = [*margin.cells, *margin.empty]
        labels = ["mean"] if margin.is_mean else list(map(_label, cells))
        rows, used = _rows(margin.name, labels), self.samples.nonprob_rows
        try:
            columns = [self._column(name).at((used, used[:0])) for name in margin.columns]
        except DataError:  # nonprob lacks the column, or it holds dates or lists
            columns = []
        if columns and not margin.is_mean:
            codes = _cell_codes(cells, columns)
            others = ["(other)"] if (codes == len(labels)).any() else []
            rows = self._tallied(margin.name, labels + others, codes)
        elif columns and columns[0].levels is None and (known := ~columns[0].missing(0)).any():
            values, counts = columns[0].values[0][known], self.samples.counts[known]
            raw, among = (np.average(values, weights=w) for w in (counts, self.row_weights[known]))
            rows = _rows(margin.name, labels, counts.sum(), raw=raw, weighted=among, answered=among)
        if margin.is_mean:
            return rows.assign(kind="mean", target=margin.cells[0][0], note="not used")
        target = np.pad(margin.shares, (0, len(rows) - len(margin.shares)))
        return rows.assign(target=target, note="not used")


def _label(cell: tuple[Any, ...]) -> Any:
    """A cell as a margins file writes it: "18-29:f" for two levels, and a single one as it is."""
    return ":".join(map(str, cell)) if len(cell) > 1 else cell[0]


def _factor_of(covariate: Covariate, coding: Coding) -> int | None:
    """The place in `coding` of the factor that has this covariate's levels, if there is one."""
    for place, (variables, _, label) in enumerate(coding.factors):
        named = covariate.name == label or (covariate.name,) == variables
        if named and coding.levels[place] == covariate.levels:
            return place
    return None


def _cell_codes(listed: list[tuple[Any, ...]], columns: list[Variable]) -> Ints:
    """Each row's place among a margin's `listed` cells, or the next number if it is in none.

    It is -1 for a gap, and for a non-answer such as "Refused" that the margin does not list.
    """
    columns = [column.categorical() for column in columns]
    codes = np.array([column.values[0] for column in columns])
    combinations, of_row = np.unique(codes, axis=1, return_inverse=True)
    labels = [(*(column.levels or ()), None) for column in columns]
    cells = [tuple(own[i] for own, i in zip(labels, cell, strict=True)) for cell in combinations.T]
    places = match_labels(cells, listed)
    answered = np.array([not any(map(is_non_answer, cell)) for cell in cells])
    places[(places < 0) & answered] = len(listed)
    return np.where((codes < 0).any(axis=0), -1, places[of_row.ravel()])
