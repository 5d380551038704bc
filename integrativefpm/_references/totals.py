"""A reference that is only published margins."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._formulas.encoding import Encoded
from .._formulas.parsing import Term
from .._messages import Note, check_lambda, fold, listing
from .._tables.variables import Variable, tidy_label
from .._typing import Floats
from ..errors import DataError

# Published figures are rounded: how far shares may miss 1, and counts each other.
_SHARE_SLACK = 0.0151
_COUNT_SLACK = 1e-3
# A table of a quantity, such as years of age, may lack a few of the sample's values.
_STRAY_SLACK = 0.05


@dataclass(frozen=True, eq=False)
class _Margin:
    """Cells, with a value for each of `columns`, and their shares. A mean is one cell."""

    columns: tuple[str, ...]
    cells: list[tuple[Any, ...]]
    shares: Floats
    is_mean: bool = False
    count: float | None = None

    @property
    def name(self) -> str:
        return ":".join(self.columns)


def _margin(key: Any, given: Any, population_size: float | None) -> _Margin:
    columns = tuple(map(str, key)) if isinstance(key, tuple) else (str(key),)
    name = ":".join(columns)
    if isinstance(given, Real) and len(columns) == 1 and math.isfinite(given):
        return _Margin(columns, [(float(given),)], np.ones(1), is_mean=True)
    if not isinstance(given, Mapping | pd.Series) or len(given) == 0:
        raise DataError(
            f"The margin {name!r} must be a mean, or a dict or Series from each level to its count "
            f"or share, not {given!r}."
        )
    if isinstance(given, pd.Series):
        names = [fold(str(level)) for level in given.index.names]
        if len(set(names)) > 1 and sorted(names) == sorted(map(fold, columns)):
            given = given.reorder_levels([names.index(fold(column)) for column in columns])
    cells = [level if isinstance(level, tuple) else (level,) for level, _ in given.items()]
    if any(len(cell) != len(columns) or pd.isna(list(cell)).any() for cell in cells):
        raise DataError(f"Each level of the margin {name!r} needs a value for {listing(columns)}.")
    for level, size in given.items():
        check_lambda(f"The size of {level!r} in the margin {name!r}", size)
    sizes = np.array([size for _, size in given.items()], dtype=float)
    total = float(sizes.sum())
    percent = abs(total / 100 - 1) < _SHARE_SLACK and population_size != total
    shares = percent or abs(total - 1) < _SHARE_SLACK
    if not shares and (total < 2 or (total < 110 and (sizes % 1).any())):
        raise DataError(
            f"The shares of the margin {name!r} sum to {total:g}, neither 1 nor 100. List every "
            "level once."
        )
    cells = [cell for cell, size in zip(cells, sizes, strict=True) if size > 0]
    return _Margin(columns, cells, sizes[sizes > 0] / total, count=None if shares else total)


def _shown(values: Floats) -> str:
    return listing(map(tidy_label, np.unique(values)))


class Totals:
    """Published margins of the population. They have no sampling variance.

    Parameters
    ----------
    margins : mapping
        From a column's name to its population mean, or to a dict or Series of counts, shares or
        percentages by level. A tuple of names, with tuples as levels, gives a joint table.
    population_size : float, optional
        Needed unless some margin is in counts.

    Examples
    --------
    >>> Totals({"sex": {"f": 5100, "m": 4900}, "area": {"city": 0.6, "other": 0.4}, "age": 47.2})
    Totals(sex, area, age; 10,000 units)
    """

    def __init__(self, margins: Mapping[Any, Any], population_size: float | None = None) -> None:
        if not isinstance(margins, Mapping) or not margins:
            raise DataError(
                "Totals takes a dict of margins, such as {'sex': {'f': 5100, 'm': 4900}, 'age': "
                "47.2}. For a table of cells in a DataFrame, use Census(frame, counts=...)."
            )
        if population_size is not None:
            check_lambda("population_size", population_size)
        self._margins = [_margin(key, given, population_size) for key, given in margins.items()]
        sizes = {margin.name: margin.count for margin in self._margins if margin.count}
        if population_size is not None:
            sizes = {"population_size": population_size, **sizes}
        self._size = next(iter(sizes.values()), None)
        self._notes: tuple[Note, ...] = ()
        if self._size is not None and len(set(sizes.values())) > 1:
            told = ", ".join(f"{name} gives {size:,.10g}" for name, size in sizes.items())
            if max(sizes.values()) > (1 + _COUNT_SLACK) * min(sizes.values()):
                raise DataError(
                    f"The margins disagree on the population size: {told}. Correct them, or give "
                    "all but one as shares."
                )
            if max(sizes.values()) > (1 + 1e-9) * min(sizes.values()):
                self._notes = (Note(f"Margins were scaled to the first one's size: {told}."),)
        self._check_overlaps()

    def _check_overlaps(self) -> None:
        """Two tables of the same column must agree on it, or only one could be met."""
        seen: dict[str, tuple[_Margin, pd.Series]] = {}
        for margin in self._margins:
            for place, column in enumerate(margin.columns):
                levels = [cell[place] for cell in margin.cells]
                shares = pd.Series(margin.shares).groupby(pd.Index(levels), sort=False).sum()
                other, known = seen.setdefault(fold(column), (margin, shares))
                if shares.sub(known, fill_value=0).abs().max() > 5 * _COUNT_SLACK:
                    raise DataError(
                        f"The margins {other.name!r} and {margin.name!r} disagree on {column!r}. "
                        "Correct them, or give only one."
                    )

    def _check_numbers(self, variables: Mapping[str, Variable], counts: Floats) -> list[Note]:
        """A table by numeric level is used as a mean, which would hide a difference in coding."""
        tabled = {fold(name) for m in self._margins if not m.is_mean for name in m.columns}
        notes = []
        for name, variable in variables.items():
            if variable.levels is not None or fold(name) not in tabled:
                continue
            own, listed = variable.values
            strays = ~np.isin(own, listed)
            share = counts @ strays / counts.sum()
            absent = np.unique(listed[(listed < own.min()) | (listed > own.max())])
            if strays.any():
                text = (
                    f"{name!r} is {_shown(own[strays])} in {share:.1%} of nonprob, but its margin "
                    f"has only {_shown(listed)}. Code both alike; for a quantity, give its mean."
                )
                if share > _STRAY_SLACK:
                    raise DataError(text)
                notes.append(Note(text, serious=True))
            elif len(absent):
                text = f"The margin of {name!r} has {_shown(absent)}, beyond its range in nonprob."
                notes.append(Note(text, serious=len(absent) > _STRAY_SLACK * len(set(listed))))
        return notes

    def _table(self) -> pd.DataFrame:
        """Every margin's cells, one after another, so that they are encoded like any rows."""
        filler: dict[str, Any] = {}
        for margin in self._margins:
            filler = dict(zip(margin.columns, margin.cells[0], strict=True)) | filler
        return pd.DataFrame(
            [
                filler | dict(zip(margin.columns, cell, strict=True))
                for margin in self._margins
                for cell in margin.cells
            ]
        )

    def _row_shares(self) -> Floats:
        return np.concatenate([margin.shares for margin in self._margins])

    def _source(self, term: Term) -> int:
        """The margin that gives the population mean of this term's columns."""
        needed = {fold(name) for factor in term for name in factor.variables}
        linear = len(term) == 1 and term[0].code in (None, "scale(_0)", "center(_0)")
        for place, margin in enumerate(self._margins):
            if needed <= set(map(fold, margin.columns)) and (linear or not margin.is_mean):
                return place
        raise DataError(
            f"The margins do not give the population mean of "
            f"{':'.join(factor.label for factor in term)}. Add a table of "
            f"{listing(sorted(needed))} by level, or make the term a column and give its mean."
        )

    def _means(self, encoded: Encoded) -> Floats:
        """The (1, p) population means of the design columns, from the encoded `_table`."""
        owner = np.repeat(np.arange(len(self._margins)), [len(m.cells) for m in self._margins])
        sources = np.array([self._source(term) if term else 0 for term in encoded.terms])
        weights = self._row_shares()[:, None] * (owner[:, None] == sources)
        means = (weights * encoded.x[1]).sum(axis=0, keepdims=True)
        means[0, 0] = 1
        return means

    def __repr__(self) -> str:
        size = "" if self._size is None else f"; {self._size:,.0f} units"
        return f"Totals({', '.join(margin.name for margin in self._margins)}{size})"
