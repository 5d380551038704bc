"""Levels that only one sample has: naming them, and merging them with others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._formulas.expressions import Factor
from .._frames.labels import label_finder
from .._frames.variables import SAMPLES, Variable
from .._messages import Note, counted, listing
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .rows import Gaps, Tables

# The rows that a pool of levels should have in each sample.
_POOL = 10
_SHOWN = 6
# The share of each sample in large unmatched levels that points to two spellings, not to chance.
_RESPELT = 0.15


@dataclass(frozen=True, eq=False)
class Levels:
    """A categorical factor on `rows`, with each level's observed units in each sample."""

    factor: Factor
    variable: Variable
    labels: tuple[Any, ...]
    tables: Tables
    rows: tuple[Ints, Ints]
    units: Floats  # (2, levels)

    @classmethod
    def of(
        cls, factor: Factor, variable: Variable, tables: Tables, rows: tuple[Ints, Ints]
    ) -> "Levels":
        units = _tally(variable, tables.copies, rows)
        return cls(factor, variable, variable.levels or (), tables, rows, units)

    @property
    def shared(self) -> Bools:
        return np.asarray((self.units > 0).all(axis=0))

    @property
    def unmatched(self) -> Bools:
        return (self.units[0] > 0) != (self.units[1] > 0)

    @property
    def shares(self) -> Floats:
        """(2, levels) of each sample's weight."""
        weights = _tally(self.variable, self.tables.weights, self.rows)
        return weights / weights.sum(axis=1, keepdims=True)

    def lost(self, sample: int) -> Bools:
        """Which of all the sample's rows are in an unmatched level."""
        lost = np.zeros(len(self.tables.weights[sample]), dtype=bool)
        lost[self.rows[sample]] = np.append(self.unmatched, False)[self.variable.values[sample]]
        return lost

    def used(self) -> tuple[Variable, dict[Any, int]]:
        """The factor without its unused levels, and each label's new code."""
        variable = self.variable.recoded(np.flatnonzero(self.units.any(axis=0)).tolist())
        codes = {label: code for code, label in enumerate(variable.levels or ())}
        return variable, dict.fromkeys(self.labels, -1) | codes

    def merged(self, gaps: Gaps, notes: list[Note]) -> tuple[Variable, dict[Any, int]]:
        """The factor with its unmatched levels pooled, and each label's new code."""
        shares = self.shares
        margins = self.tables.margins_only
        # A level is large by its share, or if the other sample should have had a pool's rows of it.
        expected = shares * self.units.sum(axis=1, keepdims=True)[::-1]
        large = (shares > _RESPELT / 3) | (expected >= [[not margins and _POOL], [_POOL]])
        large &= self.units >= [[_POOL], [not margins and _POOL]]
        if ((shares * large) @ self.unmatched > _RESPELT).all():
            raise DataError(
                "Much of each sample is in levels that the other lacks: "
                f"{listed(self.faults(gaps))}. They look like the same levels under other names, "
                "which merging would blur. Give them one spelling."
            )
        pools = sorted(map(sorted, self._pools()))
        codes = np.full(len(self.labels), -1)
        labels, names = [], []
        for code, pool in enumerate(pools):
            codes[pool] = code
            members = [self.labels[level] for level in pool]
            label = " or ".join(map(str, members[:4])) + " or others" * (len(pool) > 4)
            labels.append(label + "'" * (label in self.labels) if pool[1:] else members[0])
            names += [f"({listing(members, 30)})"] if pool[1:] else []
        text = (
            f"Levels of {self.factor.label} were merged: {' and '.join(names)}. Only one sample "
            f"has {listed(self.faults(gaps))}."
        )
        if len(pools) == 1:
            text += f" One level is left, so nothing is adjusted for {self.factor.label}."
        notes.append(Note(text, serious=True))
        variable = self.variable.relabelled(codes, tuple(labels))
        return variable, dict(zip(self.labels, codes.tolist(), strict=True))

    def _pools(self) -> list[list[int]]:
        """The used levels in groups, each of which both samples have."""
        size, unmatched = self.shares.sum(axis=0), self.unmatched
        wanted = np.array([_POOL, 1 if self.tables.margins_only else _POOL])
        pools = [[int(level)] for level in np.flatnonzero(self.units.any(axis=0))]
        if not self.variable.ordered:
            others = [pool for pool in pools if not unmatched[pool[0]]]
            # With the pool first and the others by size, its neighbour is the rarest level.
            others.sort(key=lambda pool: (size[pool[0]].round(12), str(self.labels[pool[0]])))
            pools = [np.flatnonzero(unmatched).tolist(), *others]
        place = 0
        while place < len(pools):
            units = self.units[:, pools[place]].sum(axis=1)
            # A small pool is better than a covariate with one level.
            short = (units < wanted).any() if len(pools) > 2 else not units.all()
            if not (short and unmatched[pools[place]].any()):
                place += 1
                continue
            beside = [other for other in (place - 1, place + 1) if 0 <= other < len(pools)]
            other = min(beside, key=lambda other: size[pools[other]].sum())
            place = min(place, other)
            pools[place] += pools.pop(place + 1)
        return pools

    def faults(self, gaps: Gaps) -> list[str]:
        """Each unmatched level, with its size and whatever emptied it in the other sample."""
        faults: list[str] = []
        shares = self.shares
        for sample, codes in enumerate(self.variable.values):
            for level in np.flatnonzero(self.unmatched & (self.units[sample] > 0)).tolist():
                fault = f"{self.factor.label} = {self.labels[level]!r}"
                if len(faults) < _SHOWN:
                    count = self.tables.row_sizes(sample)[self.rows[sample][codes == level]].sum()
                    where = f"{counted(count)} of {SAMPLES[sample]}"
                    where += f", {shares[sample, level]:.1%} of its weight"
                    if sample and self.tables.margins_only:
                        where = "the margins"
                    if causes := self.emptied_by(level, gaps):
                        where += (
                            f"; in {SAMPLES[1 - sample]}, its rows were dropped for missing "
                            f"values in {listing(causes)}"
                        )
                    fault += f" ({where})"
                faults.append(fault)
        return faults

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
    """(2, levels) sums of the weights of `rows`."""
    width = len(variable.levels or ()) + 1
    own = (weights[i] if len(weights[i]) == len(rows[i]) else weights[i][rows[i]] for i in (0, 1))
    pairs = zip(variable.values, own, strict=True)
    return np.array([np.bincount(codes + 1, each, width)[1:] for codes, each in pairs])


def listed(faults: list[str]) -> str:
    rest = f"; and {len(faults) - _SHOWN:,} more" if faults[_SHOWN:] else ""
    return "; ".join(faults[:_SHOWN]) + rest


def unmatched_error(lacking: list[Levels], gaps: Gaps, droppable: bool) -> DataError:
    """The levels at fault, and only those fixes that would work."""
    shown = listed([fault for levels in lacking for fault in levels.faults(gaps)])
    causes = [
        (name in levels.tables.variables)
        for levels in lacking
        for level in np.flatnonzero(levels.unmatched)[:_SHOWN]
        for name in levels.emptied_by(level, gaps)
    ]
    fixes = ["give them the same label in both"]
    if causes:
        fixes = ["use missing='keep' to keep those rows" if all(causes) else "supply those values"]
    if all(levels.shared.any() for levels in lacking):
        fixes.append("use unmatched='merge' to pool them with other levels")
    if droppable:
        fixes.append("use unmatched='drop' to leave their rows out")
    advice = ", or ".join(fixes)
    return DataError(f"Some levels are in one sample only: {shown}. {advice.capitalize()}.")
