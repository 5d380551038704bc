"""A reference that is only published margins."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._checks.margin_numbers import LINEAR, number_notes
from .._formulas.encoding import Encoded
from .._formulas.expressions import Factor
from .._formulas.parsing import Term
from .._frames.variables import Variable, label_key
from .._messages import Note, check_lambda, fold, listing
from .._stored import stored
from .._typing import Floats
from ..errors import DataError
from .margin_tables import SHARE_SLACK, axis_names, read_cells, read_long_table

# Published figures are rounded: how far the margins' counts may miss each other.
_COUNT_SLACK = 1e-3


@stored()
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
    """One entry of the dict that `Totals` takes."""
    if isinstance(given, pd.DataFrame) and isinstance(key, str) and ":" in key:
        key = tuple(part.strip() for part in key.split(":"))
    columns = tuple(map(str, key)) if isinstance(key, tuple) else (str(key),)
    name = ":".join(columns)
    if isinstance(given, Real) and len(columns) == 1 and math.isfinite(given):
        return _Margin(columns, [(float(given),)], np.ones(1), is_mean=True)
    cells, sizes = read_cells(columns, given)
    total = float(sizes.sum())
    percent = abs(total / 100 - 1) < SHARE_SLACK and population_size != total
    shares = percent or abs(total - 1) < SHARE_SLACK
    if not shares and (total < 2 or (total < 110 and (sizes % 1).any())):
        raise DataError(
            f"The shares of the margin {name!r} sum to {total:g}, neither 1 nor 100. List every "
            "level once."
        )
    cells = [cell for cell, size in zip(cells, sizes, strict=True) if size > 0]
    return _Margin(columns, cells, sizes[sizes > 0] / total, count=None if shares else total)


@stored(public=True)
class Totals:
    """Published margins of the population. They have no sampling variance.

    Parameters
    ----------
    margins : mapping or crosstab
        From a column's name to its population mean, or to a dict or Series of counts, shares or
        percentages by level. A tuple of names gives a joint table: with tuples as levels, or as a
        two-way DataFrame such as ``pd.crosstab`` makes, which may also be given by itself. A
        level such as "Total" or "All" that is the sum of the others is left out.
    population_size : float, optional
        Needed unless some margin is in counts.

    Examples
    --------
    >>> Totals({"sex": {"f": 5100, "m": 4900}, "area": {"city": 0.6, "other": 0.4}, "age": 47.2})
    Totals(sex, area, age; 10,000 units)
    """

    def __init__(
        self,
        margins: Mapping[Any, Any] | pd.DataFrame | pd.Series,
        population_size: float | None = None,
    ) -> None:
        if isinstance(margins, pd.DataFrame | pd.Series):
            margins = {axis_names(margins): margins}
        if not isinstance(margins, Mapping) or not margins:
            raise DataError(
                "Totals takes a dict of margins, such as {'sex': {'f': 5100, 'm': 4900}, 'age': "
                "47.2}, or a pd.crosstab. For a long table use Totals.from_frame(table)."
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
                fix = "Correct them, or give all but one as shares"
                if population_size is not None:
                    fix += ". To scale up quotas, pass population_size to the estimator instead"
                raise DataError(f"The margins disagree on the population size: {told}. {fix}.")
            if max(sizes.values()) > (1 + 1e-9) * min(sizes.values()):
                self._notes = (Note(f"Margins were scaled to the first one's size: {told}."),)
        self._check_overlaps()

    @classmethod
    def from_frame(cls, table: Any, population_size: float | None = None) -> "Totals":
        """Margins from a long table, with one row for each level.

        Parameters
        ----------
        table : DataFrame
            The columns variable, level and value: by those names, in any case and order, or else
            as its only three. A value is a count, share or percentage, or a mean if the level is
            empty. A joint margin has a variable such as "age:sex" and levels such as "18-29:f".
        population_size : float, optional
            Needed unless some margin is in counts.

        Examples
        --------
        >>> rows = [("sex", "f", 5100), ("sex", "m", 4900), ("age", None, 47.2)]
        >>> Totals.from_frame(pd.DataFrame(rows, columns=["variable", "level", "value"]))
        Totals(sex, age; 10,000 units)
        """
        return cls(read_long_table(table), population_size)

    def _by_level(self, name: str) -> bool:
        """Whether some margin gives this column level by level, rather than as a mean."""
        return bool(self._tables_of(name))

    def _tables_of(self, name: str) -> list[_Margin]:
        tables = (margin for margin in self._margins if not margin.is_mean)
        return [margin for margin in tables if fold(name) in map(fold, margin.columns)]

    def _check_overlaps(self) -> None:
        """Two tables of the same column must agree on it, or only one could be met."""
        seen: dict[str, tuple[_Margin, pd.Series]] = {}
        tables = Counter(fold(column) for margin in self._margins for column in margin.columns)
        for margin in self._margins:
            for place, column in enumerate(margin.columns):
                if tables[fold(column)] == 1:
                    continue
                levels = pd.Index([label_key(cell[place]) for cell in margin.cells], dtype=object)
                shares = pd.Series(margin.shares).groupby(levels, sort=False).sum()
                other, known = seen.setdefault(fold(column), (margin, shares))
                if shares.sub(known, fill_value=0).abs().max() > 5 * _COUNT_SLACK:
                    raise DataError(
                        f"The margins {other.name!r} and {margin.name!r} disagree on {column!r}. "
                        "Correct them, or give only one."
                    )

    def _check_numbers(
        self, variables: Mapping[str, Variable], counts: Floats, factors: Iterable[Factor] = ()
    ) -> list[Note]:
        """Notes on numeric columns that have a table by level.

        `factors` are those of the formula, and `counts` the frequencies of nonprob's rows.
        """
        notes, factors = [], list(factors)
        for name, variable in variables.items():
            if variable.levels is None and (tables := self._tables_of(name)):
                place = list(map(fold, tables[0].columns)).index(fold(name))
                shares = pd.Series(tables[0].shares, [cell[place] for cell in tables[0].cells])
                codes = [factor.code for factor in factors if name in factor.variables]
                notes += number_notes(name, variable.values[0], counts, shares, codes or [""])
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
        linear = len(term) == 1 and term[0].code in LINEAR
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
        sources = {term: self._source(term) if term else 0 for term in set(encoded.terms)}
        shares = self._row_shares() * (owner == np.arange(len(self._margins))[:, None])
        by_margin = shares @ encoded.x[1]
        means = by_margin[[sources[term] for term in encoded.terms], range(len(encoded.terms))][
            None
        ]
        means[0, 0] = 1
        return means

    def __repr__(self) -> str:
        size = "" if self._size is None else f"; {self._size:,.0f} units"
        return f"Totals({', '.join(margin.name for margin in self._margins)}{size})"
