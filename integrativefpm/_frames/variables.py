"""One column of both samples, as numbers or as codes into levels; and what makes labels alike."""

import re
import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._messages import fold
from .._typing import Bools, Ints

SAMPLES = ("nonprob", "prob")
TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True, eq=False)
class Variable:
    """Numbers with NaN for missing, or codes into `levels` with -1; nonprob's, then prob's.

    A call such as ``poly(x, 2)`` gives matrices, whose columns are `parts`.
    """

    values: tuple[np.ndarray, np.ndarray]
    levels: tuple[Any, ...] | None = None
    boolean: bool = False
    ordered: bool = False
    parts: tuple[str, ...] | None = None
    contrasts: Any = None
    # Why it cannot stand in a formula unless C(...) says that it is categorical.
    doubt: str | None = None

    @cached_property
    def _all_defined(self) -> bool:
        """One quick product clears most numeric columns of gaps and of vast values."""
        with np.errstate(all="ignore"):
            return self.parts is None and all(own @ own < 1e290 for own in self.values)

    def missing(self, sample: int) -> Bools:
        values = self.values[sample]
        if self.levels is not None:
            return values < 0
        if self._all_defined:
            return np.zeros(len(values), dtype=bool)
        return np.isnan(values[:, 0] if self.parts else values)

    def undefined(self, sample: int) -> Bools:
        """Rows that are missing, infinite or too large to square."""
        if self.levels is not None or self._all_defined:
            return self.missing(sample)
        fine = np.abs(self.values[sample]) < 1e150
        return np.asarray(~(fine.all(axis=1) if self.parts else fine))

    def at(self, rows: tuple[Ints, Ints]) -> "Variable":
        """These rows, which are in order and may repeat, of each sample."""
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
        """With each sample's own values repeated in its gaps, for code that cannot skip them."""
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
        """With new `levels`, among which `codes` has the place of each present one, or -1."""
        code = np.array([*codes, -1])
        return replace(self, values=(code[self.values[0]], code[self.values[1]]), levels=levels)

    def categorical(self) -> "Variable":
        if self.levels is not None:
            return self
        codes, levels = pd.factorize(np.concatenate(self.values), sort=True)
        labels = tuple(bool(level) if self.boolean else tidy_label(level) for level in levels)
        split = len(self.values[0])
        return Variable((codes[:split], codes[split:]), labels)


def tidy_label(label: Any) -> Any:
    """A plain Python label: 4.0 is 4, and text has no outer spaces."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, bytes):
        label = label.decode("utf-8", "replace")
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label).strip()
    if isinstance(label, float):
        return int(label) if label.is_integer() else label
    return label if isinstance(label, int) else str(label)


def as_number(label: Any) -> float | None:
    if isinstance(label, str):
        return float(label) if _NUMBER.fullmatch(label) else None
    return float(label)


def label_key(label: Any) -> Hashable:
    """Equal for labels that may be the same level."""
    label = tidy_label(label)
    number = as_number(label)
    if number is None:
        return fold(label)
    # Long codes have more digits than a float.
    return int(label) if isinstance(label, int) or str(label).isdecimal() else number
