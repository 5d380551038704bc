"""Covariates that are nested in each other, as states are in regions.

The margins of such a pair must agree, and a level that is merged must stay within its parent.
Otherwise no weights could meet both.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._frames.variables import Variable
from .._messages import listing
from .._references.margin_agreement import Overlap
from .._references.totals import Totals
from .._typing import Floats, Ints

# So many rows, spread over the table, show of nearly every pair of terms that it is not nested.
_TRIAL_ROWS = 2000


class TermMargin(NamedTuple):
    """The columns of a term, all of them categorical, and the margin that gives its totals."""

    columns: tuple[str, ...]
    place: int


class _Coded(NamedTuple):
    """A term's combinations of levels, numbered from 0 as its margin lists them."""

    of_rows: Ints  # for rows of nonprob; -1 for a gap, or a combination that the margin lacks
    of_cells: Ints  # for the margin's cells
    labels: list[Any]


def nested_margins(
    totals: Totals, terms: Sequence[TermMargin], variables: Mapping[str, Variable], counts: Floats
) -> tuple[list[Overlap], dict[str, dict[Any, int]]]:
    """The overlaps between margins that nonprob's rows reveal, and each nested level's group.

    Link two levels of different terms if some row has both. If the links fall into separate
    groups, such as a region with its states, then both margins give each group's share. The
    second result has, for each nested column, the group of each of its labels.
    """
    every = np.flatnonzero(counts > 0) if len(terms) > 1 else np.zeros(0, dtype=int)
    few = every[:: 1 + len(every) // _TRIAL_ROWS]
    trial = {term: _code(totals, term, variables, few) for term in terms}
    overlaps, parents = [], {}
    for coarse, fine in combinations(sorted(terms, key=lambda term: len(trial[term].labels)), 2):
        # Tables that share these columns were made to agree when the Totals were read.
        repeated = None not in map(totals._margins[fine.place].axis, coarse.columns)
        if coarse.place == fine.place or repeated or _crossed(trial[coarse], trial[fine]):
            continue
        coded = _code(totals, coarse, variables, every), _code(totals, fine, variables, every)
        if found := _overlap(totals, (coarse, fine), coded):
            overlaps.append(found[0])
            if len(fine.columns) == 1:  # a later parent is a finer one, and replaces the earlier
                column = variables[fine.columns[0]].at((every, every[:0])).categorical()
                unlisted = _unlisted_groups(column, coded, found[0].groups[0])
                parents[fine.columns[0]] = unlisted | dict(
                    zip(coded[1].labels, found[1], strict=True)
                )
    return overlaps, parents


def _unlisted_groups(
    column: Variable, coded: tuple[_Coded, _Coded], coarse_groups: Ints
) -> dict[Any, int]:
    """The group of each label that nonprob's fine `column` has and its margin lacks.

    It is that of the coarse level in the label's rows. `coarse_groups` has the group of each cell
    of the coarse margin.
    """
    coarse, fine = coded
    group_of = dict(zip(coarse.of_cells.tolist(), coarse_groups.tolist(), strict=True))
    rows = (fine.of_rows < 0) & (column.values[0] >= 0) & (coarse.of_rows >= 0)
    pairs = zip(column.values[0][rows].tolist(), coarse.of_rows[rows].tolist(), strict=True)
    return {(column.levels or ())[code]: group_of[level] for code, level in pairs}


def parent_groups(
    variable: Variable, others: Sequence[Variable], rows: tuple[Ints, Ints]
) -> Ints | None:
    """For each level of `variable`, its level in the finest of `others` that it is nested in.

    It must be nested in both samples together. `variable` is on `rows`, and `others` on all rows.
    """
    own, best = np.concatenate(variable.values), None
    for other in others:
        parent = np.concatenate(other.at(rows).categorical().values)
        known = (own >= 0) & (parent >= 0)
        groups = np.full(len(variable.levels or ()), -1)
        groups[own[known]] = parent[known]
        count = len(np.unique(groups))
        nested = 1 < count < len(groups) and (groups[own[known]] == parent[known]).all()
        if nested and (best is None or count > len(np.unique(best))):
            best = groups
    return best


def _code(
    totals: Totals, term: TermMargin, variables: Mapping[str, Variable], rows: Ints
) -> _Coded:
    """Number the term's combinations of levels, on these `rows` of nonprob and in its margin."""
    span = totals._rows_of(term.place)
    cells = np.arange(span.start, span.stop)
    columns = [variables[name].at((rows, cells)).categorical() for name in term.columns]
    sizes = [len(column.levels or ()) + 1 for column in columns]  # with room for a gap
    in_rows, in_cells = (
        np.ravel_multi_index([column.values[side] + 1 for column in columns], sizes)
        for side in (0, 1)
    )
    listed, first, of_cells = np.unique(in_cells, return_index=True, return_inverse=True)
    place = np.searchsorted(listed, in_rows).clip(max=len(listed) - 1)
    parts = [[(c.levels or ())[code] for code in c.values[1][first]] for c in columns]
    labels = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
    return _Coded(np.where(listed[place] == in_rows, place, -1), of_cells, labels)


def _links(coarse: _Coded, fine: _Coded) -> tuple[Ints, Ints]:
    """The distinct pairs of a coarse and a fine combination that some row has."""
    known = (coarse.of_rows >= 0) & (fine.of_rows >= 0)
    pairs = np.unique(coarse.of_rows[known] * len(fine.labels) + fine.of_rows[known])
    return np.divmod(pairs, len(fine.labels))


def _crossed(coarse: _Coded, fine: _Coded) -> bool:
    """Whether one fine level occurs with every coarse level, which links them all."""
    return bool(np.bincount(_links(coarse, fine)[1], minlength=1).max() == len(coarse.labels))


def _overlap(
    totals: Totals, terms: tuple[TermMargin, TermMargin], coded: tuple[_Coded, _Coded]
) -> tuple[Overlap, list[int]] | None:
    """The overlap of a coarse and a fine term, with each fine combination's group; or None.

    No row shows the group of a fine level that nonprob lacks. Such levels go, largest first, to
    the group whose share is furthest from complete.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    coarse, fine = coded
    split, size = len(coarse.labels), len(coarse.labels) + len(fine.labels)
    left, right = _links(coarse, fine)
    graph = coo_matrix((np.ones(len(left)), (left, split + right)), shape=(size, size))
    _, component = connected_components(graph, directed=False)
    kept, coarse_group = np.unique(component[:split], return_inverse=True)
    # If nonprob lacks a whole coarse level, the fine levels within it cannot be told from others.
    if len(kept) < 2 or len(np.unique(left)) < split:
        return None
    shares = [
        np.bincount(own.of_cells, totals._margins[term.place].shares)
        for term, own in zip(terms, coded, strict=True)
    ]
    present = np.isin(component[split:], kept)
    fine_group = np.searchsorted(kept, component[split:]) * present
    unfilled = np.bincount(coarse_group, shares[0])
    unfilled -= np.bincount(fine_group, shares[1] * present, len(kept))
    absent = np.flatnonzero(~present)
    for level in absent[np.argsort(-shares[1][absent], kind="stable")]:
        fine_group[level] = unfilled.argmax()
        unfilled[fine_group[level]] -= shares[1][level]

    def describe(group: int) -> str:
        outer = [coarse.labels[level] for level in np.flatnonzero(coarse_group == group)]
        inner = [fine.labels[level] for level in np.flatnonzero(fine_group == group)]
        return f"{listing(outer, 4)}, which in nonprob consists of {listing(inner, 4)},"

    groups = coarse_group[coarse.of_cells], fine_group[fine.of_cells]
    doubt = float(shares[1][absent].max(initial=0))
    return Overlap((terms[0].place, terms[1].place), groups, describe, doubt), fine_group.tolist()
