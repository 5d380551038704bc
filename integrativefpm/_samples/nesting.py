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

# For a pair of columns such as ("state", "region"): each state that nonprob lacks, with its region.
Placements = dict[tuple[str, str], dict[Any, Any]]


class TermMargin(NamedTuple):
    """The columns of a term, each categorical or 0/1, and the margin that gives its totals."""

    columns: tuple[str, ...]
    place: int


class _Coded(NamedTuple):
    """A term's combinations of levels, numbered from 0 as its margin lists them."""

    of_rows: Ints  # for rows of nonprob; -1 for a gap, or a combination that the margin lacks
    of_cells: Ints  # for the margin's cells
    labels: list[Any]
    shares: Floats  # of the population


def nested_margins(
    totals: Totals, terms: Sequence[TermMargin], variables: Mapping[str, Variable], counts: Floats
) -> tuple[list[Overlap], Placements]:
    """The overlaps between margins that nonprob's rows reveal, and where the absent levels lie.

    Link two levels of different terms if some row has both. If the links fall into separate
    groups, such as a region with its states, then both margins give each group's share. `counts`
    are the frequencies of nonprob's rows.
    """
    margins = totals._margins
    if len(terms) < 2 or all(margins[term.place].is_mean for term in terms):
        return [], {}
    every = np.flatnonzero(counts > 0)
    few = every[:: 1 + len(every) // _TRIAL_ROWS]
    trial = {term: _code(totals, term, variables, few) for term in terms}
    terms = sorted(terms, key=lambda t: (not margins[t.place].is_mean, len(trial[t].labels)))
    overlaps, placements = [], {}
    for coarse, fine in combinations(terms, 2):
        # Tables that share these columns were made to agree when the Totals were read.
        repeated = None not in map(margins[fine.place].axis, coarse.columns)
        if repeated or margins[fine.place].is_mean or _crossed(trial[coarse], trial[fine]):
            continue
        coded = (_code(totals, term, variables, every) for term in (coarse, fine))
        if found := _overlap((coarse.place, fine.place), *coded):
            overlaps.append(found[0])
            if len(fine.columns) == len(coarse.columns) == 1:
                placements[fine.columns[0], coarse.columns[0]] = found[1]
    return overlaps, placements


def _code(
    totals: Totals, term: TermMargin, variables: Mapping[str, Variable], rows: Ints
) -> _Coded:
    """Number the term's combinations of levels, on these `rows` of nonprob and in its margin."""
    margin = totals._margins[term.place]
    if margin.is_mean:
        values = variables[term.columns[0]].values[0][rows]
        of_rows = np.nan_to_num(values, nan=-1).astype(int)
        return _Coded(of_rows, np.arange(2), [0, 1], margin.by_level().shares)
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
    of_rows = np.where(listed[place] == in_rows, place, -1)
    return _Coded(of_rows, of_cells, labels, np.bincount(of_cells, margin.shares))


def _links(coarse: _Coded, fine: _Coded) -> tuple[Ints, Ints]:
    """The distinct pairs of a coarse and a fine combination that some row has."""
    known = (coarse.of_rows >= 0) & (fine.of_rows >= 0)
    pairs = np.unique(coarse.of_rows[known] * len(fine.labels) + fine.of_rows[known])
    return np.divmod(pairs, len(fine.labels))


def _crossed(coarse: _Coded, fine: _Coded) -> bool:
    """Whether one fine level occurs with every coarse level, which links them all."""
    return bool(np.bincount(_links(coarse, fine)[1], minlength=1).max() == len(coarse.labels))


def _overlap(
    places: tuple[int, int], coarse: _Coded, fine: _Coded
) -> tuple[Overlap, dict[Any, Any]] | None:
    """The overlap of the margins at `places`, or None if the fine term is not nested in the other.

    No row shows the group of a fine level that nonprob lacks. Such levels go, largest first, to
    the group whose share is furthest from complete. The second result has a coarse label for each.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    split, size = len(coarse.labels), len(coarse.labels) + len(fine.labels)
    left, right = _links(coarse, fine)
    graph = coo_matrix((np.ones(len(left)), (left, split + right)), shape=(size, size))
    _, component = connected_components(graph, directed=False)
    if len(np.unique(component[left])) < 2:
        return None
    kept, example, coarse_group = np.unique(
        component[:split], return_index=True, return_inverse=True
    )
    present = np.isin(component[split:], kept)
    fine_group = np.searchsorted(kept, component[split:]) * present
    unfilled = np.bincount(coarse_group, coarse.shares)
    unfilled -= np.bincount(fine_group, fine.shares * present, len(kept))
    absent = np.flatnonzero(~present)
    for level in absent[np.argsort(-fine.shares[absent], kind="stable")]:
        fine_group[level] = unfilled.argmax()
        unfilled[fine_group[level]] -= fine.shares[level]
    # A coarse level that nonprob lacks must have fine levels of its own, if the two are nested.
    if len(np.unique(fine_group)) < len(kept):
        return None

    def describe(group: int) -> str:
        outer = [coarse.labels[level] for level in np.flatnonzero(coarse_group == group)]
        inner = [fine.labels[level] for level in np.flatnonzero(fine_group == group)]
        return f"{listing(outer, 4)}, which seems to consist of {listing(inner, 4)},"

    groups = coarse_group[coarse.of_cells], fine_group[fine.of_cells]
    overlap = Overlap(places, groups, describe, doubt=float(fine.shares[absent].max(initial=0)))
    return overlap, {fine.labels[i]: coarse.labels[example[fine_group[i]]] for i in absent}
