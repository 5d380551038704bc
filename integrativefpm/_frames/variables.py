"""One column of both samples, as numbers or as codes into levels."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Ints
from .labels import as_number, match_labels, tidy_label

# The samples' names in messages. Throughout, sample 0 is nonprob and sample 1 is prob.
SAMPLES = ("nonprob", "prob")
# A number of this size counts as infinite, because sums of its square could overflow.
HUGE = 1e150


@dataclass(frozen=True, eq=False)
class Variable:
    """One column, or one factor of a formula, in both samples.

    `values` has an array for nonprob and one for prob. Without `levels` they are numbers, with NaN
    for missing. With `levels` they are positions among those, with -1 for missing. A call such as
    ``poly(x, 2)`` gives matrices, whose columns are named by `parts`.
    """

    values: tuple[np.ndarray, np.ndarray]
    levels: tuple[Any, ...] | None = None
    boolean: bool = False  # whether the numbers 0 and 1 stand for False and True
    ordered: bool = False
    parts: tuple[str, ...] | None = None
    contrasts: Any = None
    # If its labels may be a quantity: the error to raise unless C(...) says that it is categorical.
    doubt: str | None = None

    @cached_property
    def _all_defined(self) -> bool:
        """True if no number is missing, infinite or vast. One sum of squares shows that quickly."""
        with np.errstate(all="ignore"):
            return self.parts is None and all(own @ own < HUGE**2 for own in self.values)

    def missing(self, sample: int) -> Bools:
        """Which rows of the sample have no value."""
        values = self.values[sample]
        if self.levels is not None:
            return values < 0
        if self._all_defined:
            return np.zeros(len(values), dtype=bool)
        return np.isnan(values[:, 0] if self.parts else values)

    def undefined(self, sample: int) -> Bools:
        """Which rows of the sample are missing, infinite or too large to square."""
        if self.levels is not None or self._all_defined:
            return self.missing(sample)
        fine = np.abs(self.values[sample]) < HUGE
        return np.asarray(~(fine.all(axis=1) if self.parts else fine))

    def at(self, rows: tuple[Ints, Ints]) -> "Variable":
        """The variable on these rows of each sample. They must be in order, and may repeat."""
        whole = all(len(rows[i]) == len(self.values[i]) for i in (0, 1))
        if whole and (rows[0][1:] > rows[0][:-1]).all():
            return self
        return replace(self, values=(self.values[0][rows[0]], self.values[1][rows[1]]))

    def spread(self, rows: tuple[Ints, Ints], sizes: tuple[int, int]) -> "Variable":
        """The reverse of `at`: these values in `rows` of samples of `sizes`, missing elsewhere."""
        gap = np.nan if self.levels is None else -1
        first, second = (np.full((sizes[i], *self.values[i].shape[1:]), gap) for i in (0, 1))
        first[rows[0]], second[rows[1]] = self.values
        return replace(self, values=(first, second))

    def padded(self) -> "Variable":
        """The variable with its gaps filled by repeating each sample's own values.

        It is for code that cannot take missing values, and whose results in those rows are unused.
        """
        first, second = (values.copy() for values in self.values)
        for sample, values in enumerate((first, second)):
            gap = self.missing(sample)
            known = values[~gap] if not gap.all() else np.zeros_like(values)
            values[gap] = known[np.arange(gap.sum()) % max(len(known), 1)]
        return replace(self, values=(first, second))

    def recoded(self, order: list[int]) -> "Variable":
        """With only the levels numbered in `order`, in that order; the others become missing."""
        assert self.levels is not None
        if order == list(range(len(self.levels))):
            return self
        code = np.full(len(self.levels) + 1, -1)
        code[order] = np.arange(len(order))
        return self.relabelled(code[:-1], tuple(self.levels[i] for i in order))

    def relabelled(self, codes: Ints | list[int], levels: tuple[Any, ...]) -> "Variable":
        """The variable with new `levels`. `codes` has each old level's new position, or -1."""
        code = np.array([*codes, -1])
        return replace(self, values=(code[self.values[0]], code[self.values[1]]), levels=levels)

    def without(self, labels: Collection[Any]) -> "Variable":
        """With these labels or numbers made missing, and no longer among the levels."""
        if not labels:
            return self
        if self.levels is not None:
            among = match_labels(self.levels, labels)
            return self.recoded(np.flatnonzero(among < 0).tolist())
        codes = [number for number in map(as_number, labels) if number is not None]
        first, second = (np.where(np.isin(own, codes), np.nan, own) for own in self.values)
        return replace(self, values=(first, second))

    def categorical(self) -> "Variable":
        """The variable with levels. Numbers get a level for each distinct value, in order."""
        if self.levels is not None:
            return self
        codes, levels = pd.factorize(np.concatenate(self.values), sort=True)
        labels = tuple(bool(level) if self.boolean else tidy_label(level) for level in levels)
        split = len(self.values[0])
        return Variable((codes[:split], codes[split:]), labels)
