"""Levels that only one sample has: naming them, and merging them with others."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks.level_changes import absent_part, merged_note, spanning_levels_note
from .._formulas.expressions import Factor
from .._frames.labels import label_finder, match_labels
from .._frames.natural_order import band_order
from .._frames.variables import SAMPLES, Variable
from .._messages import Note, counted, listing
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .rows import Gaps, Tables

# A pool of levels should have this many rows in each sample, or its weight is unstable.
_POOL_ROWS = 10
# Hundreds of empty counties can add up to a large share of the population. So a pool of more than
# this many unmatched levels also grows until its rows need at most this multiple of the mean weight
# in their family.
_MANY_UNMATCHED, _MOST_POOL_WEIGHT = 10, 3
# So many rows show that a continuous column has too many values for levels to be nested in it.
_FIRST_ROWS = 1000
# A message describes this many levels, and a pool's label names this many of its members.
_SHOWN_LEVELS, _NAMED_MEMBERS = 6, 4
# An unmatched level is large if it has this share of its sample. If large levels make up
# `_RESPELT_SHARE` of each sample, the cause is two spellings of the same levels, and not chance.
LARGE_SHARE, _RESPELT_SHARE = 0.05, 0.15


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels of a categorical factor on `rows`, and how much of each sample is in each."""

    factor: Factor
    variable: Variable
    labels: tuple[Any, ...]
    tables: Tables
    rows: tuple[Ints, Ints]
    units: Floats  # (2, levels): the observed units of nonprob, then of prob

    @classmethod
    def of(
        cls, factor: Factor, variable: Variable, tables: Tables, rows: tuple[Ints, Ints]
    ) -> "Levels":
        """Count the levels of `variable`, which has the factor's values on `rows`."""
        units = _tally(variable, tables.copies, rows)
        return cls(factor, variable, variable.levels or (), tables, rows, units)

    @property
    def shared(self) -> Bools:
        """Which levels both samples have."""
        return np.asarray((self.units > 0).all(axis=0))

    @property
    def unmatched(self) -> Bools:
        """Which levels exactly one sample has."""
        return (self.units[0] > 0) != (self.units[1] > 0)

    @cached_property
    def ruled_out(self) -> Bools:
        """Which levels only nonprob has, because the reference states that their size is 0.

        For a computed factor, those are the levels whose rows all have such a value in a column.
        """
        only_nonprob = (self.units[0] > 0) & (self.units[1] == 0)
        names = [name for name in self.factor.variables if self.tables.stated_zeros.get(name)]
        if not (names and only_nonprob.any()):
            return np.zeros(len(self.labels), dtype=bool)
        columns = [self.tables.variables[n].without(self.tables.stated_zeros[n]) for n in names]
        inside = ~np.any([column.missing(0)[self.rows[0]] for column in columns], axis=0)
        has_others = np.isin(np.arange(len(self.labels)), self.variable.values[0][inside])
        return np.asarray(only_nonprob & ~has_others)

    @cached_property
    def shares(self) -> Floats:
        """(2, levels): each level's share of each sample's weight."""
        counts, weights = self.tables.row_sizes(0), self.tables.weights[1]
        if totals := self.tables.totals:  # the rows of the other margins say nothing of this one
            weights = totals._shares_for((self.factor,))
        sums = _tally(self.variable, (counts, weights), self.rows)
        return sums / np.maximum(sums.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    def reference_shares(self) -> dict[Any, float]:
        """The reference's share of each label that either sample has."""
        used = np.flatnonzero(self.units.any(axis=0))
        return {self.labels[level]: float(self.shares[1, level]) for level in used}

    def rows_in(self, levels: Bools, sample: int) -> Bools:
        """A mask over all of the sample's rows: those in use that are in the marked `levels`."""
        marked = np.zeros(len(self.tables.weights[sample]), dtype=bool)
        marked[self.rows[sample]] = np.append(levels, False)[self.variable.values[sample]]
        return marked

    def used(self) -> tuple[Variable, dict[Any, int]]:
        """The factor without the levels that no row has, and each label's new code, or -1."""
        variable = self.variable.recoded(np.flatnonzero(self.units.any(axis=0)).tolist())
        codes = {label: code for code, label in enumerate(variable.levels or ())}
        return variable, dict.fromkeys(self.labels, -1) | codes

    def merged(
        self,
        gaps: Gaps,
        notes: list[Note],
        settled: Mapping[str, Mapping[Any, int]] | None = None,
    ) -> tuple[Variable, dict[Any, int]]:
        """The factor with its unmatched levels pooled, and each label's new code, or -1.

        A pool is labelled like "a or b". A warning that names the pools is added to `notes`.
        `settled` has each label's code in the columns whose levels were merged before this one.
        """
        self._check_not_respelt(gaps)
        families = self._families(settled or {}, notes)
        pools = sorted(sorted(pool) for family in families for pool in self._pools(family))
        members = [[self.labels[level] for level in pool] for pool in pools]
        name, lacking = self.factor.label, self.shares[1] * (self.units[0] == 0)
        absent = absent_part(name, self.labels, lacking, self.units[0].sum())
        notes.append(merged_note(name, members, listed(self.faults(gaps)), absent))
        codes = np.full(len(self.labels), -1)
        for code, pool in enumerate(pools):
            codes[pool] = code
        variable = self.variable.relabelled(codes, tuple(map(self._pool_label, members)))
        return variable, dict(zip(self.labels, codes.tolist(), strict=True))

    def _pool_label(self, members: list[Any]) -> Any:
        """A label such as "a or b" for merged levels. A prime keeps it apart from a real label."""
        if len(members) == 1:
            return members[0]
        label = " or ".join(map(str, members[:_NAMED_MEMBERS]))
        if len(members) > _NAMED_MEMBERS:
            label += " or others"
        return f"{label}'" if label in self.labels else label

    def _check_not_respelt(self, gaps: Gaps) -> None:
        """Refuse to merge if much of each sample is in large levels that the other lacks.

        A level is large by its share, or if the other sample should have had a pool's rows of
        it. It must have that many rows in its own sample too. Margins have no rows to count.
        """
        expected_in_other = self.shares * self.units.sum(axis=1, keepdims=True)[::-1]
        large = (self.shares > LARGE_SHARE) | (expected_in_other >= _POOL_ROWS)
        well_seen = self.units >= _POOL_ROWS
        if self.tables.margins_only:
            large[0], well_seen[1] = True, True
        if ((self.shares * (large & well_seen)) @ self.unmatched > _RESPELT_SHARE).all():
            raise DataError(
                "Much of each sample is in levels that the other lacks: "
                f"{listed(self.faults(gaps))}. They look like the same levels under other names, "
                "which merging would blur. Give them one spelling. If they are bands with other "
                "limits, regroup both samples into the same bands."
            )

    def _families(self, settled: Mapping[str, Mapping[Any, int]], notes: list[Note]) -> list[Ints]:
        """The used levels, in sets within which they may be pooled.

        If the factor is nested in another covariate, as states are in regions, each region's
        states are a set, because a pool that crossed regions would contradict the regions'
        targets. Regions that are merged in `settled` make one set. If the factor is nested in
        several covariates, the one with the most levels is used.
        """
        used, shared = np.flatnonzero(self.units.any(axis=0)), self.shared
        best: list[Ints] = [used]
        for name, labels, parents, spanning in self._parents():
            if spanning.any():
                strays = [self.labels[level] for level in np.flatnonzero(spanning)]
                notes.append(spanning_levels_note(self.factor.label, strays, name))
                continue
            if codes := settled.get(name):
                pool_of = np.array([*codes.values(), -1])[match_labels(labels, codes)]
                parents = np.append(pool_of, -1)[parents]
            families = [used[parents[used] == parent] for parent in np.unique(parents[used])]
            if len(families) > len(best) and all(shared[family].any() for family in families):
                best = families
        return best

    def _parents(self) -> Iterator[tuple[str, tuple[Any, ...], Ints, Bools]]:
        """Each other column in which the levels that both samples have are nested.

        It comes with its labels, each level's place among those, and a mark on each unmatched
        level that is in more than one of them.
        """
        # The rows of margins do not show which levels go together.
        samples = (0,) if self.tables.margins_only else (0, 1)
        own = np.concatenate([self.variable.values[sample] for sample in samples])
        for name, column in self.tables.variables.items():
            first = column.values[0][self.rows[0][:_FIRST_ROWS]]
            too_fine = len(np.unique(first)) > len(self.labels) + 1  # one more, for a gap
            if too_fine or name in self.factor.variables:
                continue
            column = column.at(self.rows).categorical()
            theirs = np.concatenate([column.values[sample] for sample in samples])
            known = (own >= 0) & (theirs >= 0)
            level, parent = own[known], theirs[known]
            parents = np.full(len(self.labels), -1)
            parents[level] = parent
            spanning = np.bincount(level, parents[level] != parent, len(self.labels)) > 0
            if spanning[self.shared].any() or len(np.unique(parents[self.shared])) < 2:
                continue
            labels = column.levels or ()
            placed = self.tables.placements.get((self.factor.variables[0], name), {})
            inferred = np.append(match_labels(placed.values(), labels), -1)
            parents = np.where(parents < 0, inferred[match_labels(self.labels, placed)], parents)
            yield name, labels, parents, spanning

    def _pools(self, family: Ints) -> list[list[int]]:
        """The levels of one family in pools, each of which both samples have.

        The pools stand in a line. One with an unmatched level joins the rarer of its neighbours,
        again and again, until it has enough rows, and those need no very large weight. The line is
        the levels' order if they are bands or are declared as ordered. Otherwise all unmatched
        levels come first, and then the rest from rarest to commonest.
        """
        size, unmatched = self.shares.sum(axis=0), self.unmatched
        wanted = np.array([_POOL_ROWS, 1 if self.tables.margins_only else _POOL_ROWS])
        pools = [[level] for level in family.tolist()]
        if unmatched[family].any() and (bands := band_order([self.labels[i] for i in family])):
            pools = [pools[place] for place in bands]
        elif not self.variable.ordered and unmatched[family].any():
            others = [pool for pool in pools if not unmatched[pool[0]]]
            others.sort(key=lambda pool: (round(size[pool[0]], 12), str(self.labels[pool[0]])))
            pools = [family[unmatched[family]].tolist(), *others]
        of_family, place = self.shares[:, family].sum(axis=1), 0
        while place < len(pools):
            members = np.array(pools[place])
            if not unmatched[members].any():
                place += 1
                continue
            units = self.units[:, members].sum(axis=1)
            own, target = self.shares[:, members].sum(axis=1) / of_family
            heavy = unmatched[members].sum() > _MANY_UNMATCHED and target > _MOST_POOL_WEIGHT * own
            # A small pool is better than a covariate with one level.
            if ((units >= wanted).all() and not heavy) or (len(pools) <= 2 and units.all()):
                place += 1
                continue
            beside = [other for other in (place - 1, place + 1) if 0 <= other < len(pools)]
            place = min(place, min(beside, key=lambda other: size[pools[other]].sum()))
            pools[place] += pools.pop(place + 1)
        return pools

    def faults(self, gaps: Gaps, levels: Bools | None = None) -> list[str]:
        """Each of `levels` in words; by default, each unmatched level.

        The first few also give their size, and the missing values that emptied them in the other
        sample, if any did.
        """
        faults: list[str] = []
        marked = self.unmatched if levels is None else levels
        for sample in (0, 1):
            for level in np.flatnonzero(marked & (self.units[sample] > 0)).tolist():
                fault = f"{self.factor.label} = {self.labels[level]!r}"
                if len(faults) < _SHOWN_LEVELS:
                    fault += f" ({self._where(level, sample, gaps)})"
                faults.append(fault)
        return faults

    def _where(self, level: int, sample: int, gaps: Gaps) -> str:
        """Where an unmatched level occurs, in words. `sample` is the one that has it."""
        share = self.shares[sample, level]
        if sample and self.tables.margins_only:
            where = "the margins"
        else:
            rows = self.rows[sample][self.variable.values[sample] == level]
            count = counted(self.tables.row_sizes(sample)[rows].sum())
            where = f"{count} of {SAMPLES[sample]}, {share:.1%} of its weight"
        if causes := self.emptied_by(level, gaps):
            where += (
                f"; in {SAMPLES[1 - sample]}, its rows were dropped for missing values in "
                f"{listing(causes)}"
            )
        return where

    def emptied_by(self, level: int, gaps: Gaps) -> list[str]:
        """The columns whose missing values took this level's rows from the sample that lacks it."""
        sample = int(self.units[0, level] > 0)
        name, *others = self.factor.variables
        if others or not gaps[sample]:
            return []
        column = self.tables.variables[name].categorical()
        code = label_finder(column.levels or ())(self.labels[level])
        if code is None:
            return []
        rows = (column.values[sample] == code) & (self.tables.weights[sample] > 0)
        rows[self.rows[sample]] = False
        return [name for name, gap in gaps[sample].items() if gap[rows].any()]


def _tally(variable: Variable, weights: tuple[Floats, Floats], rows: tuple[Ints, Ints]) -> Floats:
    """(2, levels): in each sample, the sum of the `weights` of the `rows` in each level."""
    width = len(variable.levels or ()) + 1
    own = (weights[i] if len(weights[i]) == len(rows[i]) else weights[i][rows[i]] for i in (0, 1))
    pairs = zip(variable.values, own, strict=True)
    return np.array([np.bincount(codes + 1, each, width)[1:] for codes, each in pairs])


def listed(faults: list[str]) -> str:
    """The first few of `Levels.faults` in one phrase, with the number of the others."""
    rest = len(faults) - _SHOWN_LEVELS
    return "; ".join(faults[:_SHOWN_LEVELS]) + (f"; and {rest:,} more" if rest > 0 else "")


def unmatched_error(lacking: list[Levels], gaps: Gaps, droppable: bool) -> DataError:
    """An error that names the unmatched levels, and advises only the fixes that would work.

    `droppable` says whether ``unmatched="drop"`` would.
    """
    shown = listed([fault for levels in lacking for fault in levels.faults(gaps)])
    by_covariate = [
        (name in levels.tables.variables)
        for levels in lacking
        for level in np.flatnonzero(levels.unmatched)[:_SHOWN_LEVELS]
        for name in levels.emptied_by(level, gaps)
    ]
    if not by_covariate:
        fixes = ["give them the same label in both"]
    elif all(by_covariate):
        fixes = ["use missing='keep' to keep those rows"]
    else:
        fixes = ["supply those values"]
    if all(levels.shared.any() for levels in lacking):
        fixes.append("use unmatched='merge' to pool them with other levels")
    if droppable:
        fixes.append("use unmatched='drop' to leave their rows out")
    elif any(own.tables.margins_only and own.units[1, own.unmatched].any() for own in lacking):
        fixes.append("take them out of the margins, if they are outside your population")
    advice = ", or ".join(fixes)
    return DataError(f"Some levels are in one sample only: {shown}. {advice.capitalize()}.")
