"""A reference that is only published margins."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._checks.margin_numbers import LINEAR, number_notes
from .._checks.margin_sums import few_units_notes
from .._formulas.encoding import Encoded
from .._formulas.expressions import Factor
from .._formulas.parsing import Term
from .._frames.variables import Variable
from .._memory import within_memory
from .._messages import Note, check_choice, check_not_negative, fold, issue, listing
from .._stored import stored
from .._typing import Floats, TableLike
from ..errors import DataError
from .long_table import read_long_table
from .margin import Margin, read_margin
from .margin_agreement import common_size, reconciled, shared_columns
from .margin_tables import axis_names

# A notebook shows this many rows of the margins.
_SHOWN_ROWS = 60


@stored(public=True)
class Totals:
    """Published margins of the population, to pass as ``prob``. They have no sampling variance.

    Each margin may be in counts, shares or percentages, whatever the others are in. Margins that
    disagree with each other by rounding are made to agree, with a note. Those that disagree by
    more are a `DataError` that names them.

    Parameters
    ----------
    margins : mapping or crosstab
        From a column's name to its population mean, or to a dict or Series of counts, shares or
        percentages by level. A tuple of names gives a joint table: with tuples as levels, or as a
        two-way DataFrame such as ``pd.crosstab`` makes, which may also be given by itself. A
        level such as "Total" or "All" that is the sum of the others is left out. A level of size
        0 has no one in the population, so a sample's rows in it get no weight.
    population_size : float, optional
        The number of units in the population. A margin in counts gives it too. The estimators
        need it from one or the other; `weigh` needs it only for population totals.

    See Also
    --------
    Totals.from_frame : Margins from a file, with one row for each level.
    Census : The population as a table of cells.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> fpm.Totals({"sex": {"f": 5100, "m": 4900}, "area": {"city": 60, "other": 40}, "age": 47.2})
    Totals(sex, area, age; 10,000 units)

    A joint table has a tuple for each cell:

    >>> cells = {("f", "young"): 0.2, ("f", "old"): 0.3, ("m", "young"): 0.25, ("m", "old"): 0.25}
    >>> fpm.Totals({("sex", "age"): cells}, population_size=1_000_000)
    Totals(sex:age; 1,000,000 units)
    """

    @within_memory()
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
            check_not_negative("population_size", population_size)
        notes: list[Note] = []
        stated = [read_margin(key, given, population_size, notes) for key, given in margins.items()]
        self._size = common_size(stated, population_size, notes)
        if population_size is None and any(m.count is None and not m.is_mean for m in stated):
            notes += few_units_notes({m.name: m.count for m in stated if m.count})
        self._margins = reconciled(stated, shared_columns(stated), range(len(stated)), notes)
        self._notes = tuple(notes)

    @classmethod
    @within_memory()
    def from_frame(
        cls,
        table: TableLike,
        population_size: float | None = None,
        *,
        decimal: Literal[".", ","] | None = None,
    ) -> "Totals":
        """Margins from a long table, with one row for each level, as `read_table` reads a file.

        Parameters
        ----------
        table : DataFrame
            The columns variable, level and value: by those names, in any case and order, or else
            as its only three. A value is a count, share or percentage, or a mean if the level is
            empty. A joint margin has a variable such as "age:sex" and levels such as "18-29:f".
            Values that are text, such as "510,000" or "30,5%", are read by the rules of
            `read_table`.
        population_size : float, optional
            The number of units in the population, if no margin is in counts.
        decimal : "." or ",", optional
            The decimal mark of values that are text. It is needed only where they leave that
            open, as "612.000" does.

        Returns
        -------
        Totals

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> import pandas as pd
        >>> rows = [("sex", "f", "1,020,000"), ("sex", "m", "980,000"), ("age", None, "47.2")]
        >>> rows += [("area", "city", "60%"), ("area", "other", "40%")]
        >>> fpm.Totals.from_frame(pd.DataFrame(rows, columns=["variable", "level", "value"]))
        Totals(sex, age, area; 2,000,000 units)
        """
        if decimal is not None:
            check_choice("decimal", decimal, [".", ","])
        doubts: list[Note] = []
        totals = cls(read_long_table(table, decimal, doubts), population_size)
        # A doubt is a warning now, and only a note in each result that uses these margins.
        issue(doubts)
        totals._notes += tuple(doubt._replace(serious=False) for doubt in doubts)
        return totals

    def _with_margins(self, margins: Sequence[Margin]) -> "Totals":
        """A copy with these margins in place of its own."""
        changed = copy.copy(self)
        changed._margins = list(margins)
        return changed

    def _by_level(self, name: str) -> bool:
        """Whether some margin gives this column level by level, rather than as a mean."""
        return any(not m.is_mean and m.axis(name) is not None for m in self._margins)

    def _check_numbers(
        self, variables: Mapping[str, Variable], counts: Floats, factors: Iterable[Factor]
    ) -> list[Note]:
        """Notes on the numeric columns among `variables` whose margin lists levels.

        `factors` are those of the formula, and `counts` the frequencies of nonprob's rows.
        """
        notes, factors = [], list(factors)
        for name, variable in variables.items():
            for margin in self._margins if variable.levels is None else ():
                if not margin.is_mean and (axis := margin.axis(name)) is not None:
                    shares = pd.Series(margin.shares, [cell[axis] for cell in margin.cells])
                    codes = [factor.code for factor in factors if name in factor.variables]
                    notes += number_notes(name, variable.values[0], counts, shares, codes or [""])
                    break
        return notes

    def _table(self) -> pd.DataFrame:
        """Every margin's cells, one margin after another, so that they are encoded like any rows.

        A margin's rows need a value in the other margins' columns too, and get the first level
        of each. Those values mean nothing: a term's mean comes from the rows of its `_source`.
        """
        columns: dict[str, tuple[str, Any]] = {}
        for margin in self._margins:
            for name, first_level in zip(margin.columns, margin.cells[0], strict=True):
                columns.setdefault(fold(name), (name, first_level))
        table: dict[str, list[Any]] = {name: [] for name, _ in columns.values()}
        for name, first_level in columns.values():
            for margin in self._margins:
                axis = margin.axis(name)
                table[name] += [first_level if axis is None else c[axis] for c in margin.cells]
        return pd.DataFrame(table)

    def _row_shares(self) -> Floats:
        """For each row of `_table`, its share of the population within its own margin."""
        return np.concatenate([margin.shares for margin in self._margins])

    def _rows_of(self, place: int) -> slice:
        """The rows of `_table` that hold the margin at this place."""
        start = sum(len(margin.cells) for margin in self._margins[:place])
        return slice(start, start + len(self._margins[place].cells))

    def _shares_for(self, term: Term) -> Floats:
        """`_row_shares` for the margin that gives this term, with 0 in the rows of the others."""
        return self._shares_of(self._source(term) if term else 0)

    def _shares_of(self, place: int) -> Floats:
        """`_row_shares` for the margin at this place, with 0 in the rows of the others."""
        shares = np.zeros(sum(len(margin.cells) for margin in self._margins))
        shares[self._rows_of(place)] = self._margins[place].shares
        return shares

    def _find_source(self, term: Term) -> int | None:
        """The place of the first margin that gives this term's population mean, if one does.

        A margin must have all of the term's columns. A mean serves only the column itself, or a
        linear function of it: the mean of age does not give that of its square.
        """
        needed = {name for factor in term for name in factor.variables}
        linear = len(term) == 1 and term[0].code in LINEAR
        for place, margin in enumerate(self._margins):
            if (linear or not margin.is_mean) and None not in map(margin.axis, needed):
                return place
        return None

    def _gives(self, term: Term) -> bool:
        """Whether some margin gives this term's population mean."""
        return self._find_source(term) is not None

    def _source(self, term: Term) -> int:
        """`_find_source`, with an error that names the term if no margin gives it."""
        place = self._find_source(term)
        if place is None:
            needed = sorted({fold(name) for factor in term for name in factor.variables})
            raise DataError(
                f"The margins do not give the population mean of "
                f"{':'.join(factor.label for factor in term)}. Add a table of "
                f"{listing(needed)} by level, or make the term a column and give its mean."
            )
        return place

    def _means(self, encoded: Encoded) -> Floats:
        """The (1, p) population means of the design columns, from the encoded `_table`."""
        source = {term: self._source(term) if term else 0 for term in set(encoded.terms)}
        shares = np.array([self._shares_of(place) for place in range(len(self._margins))])
        by_margin = shares @ encoded.x[1]
        means = by_margin[[source[term] for term in encoded.terms], range(len(encoded.terms))]
        means[0] = 1
        return np.asarray(means[None])

    def __repr__(self) -> str:
        size = "" if self._size is None else f"; {self._size:,.0f} units"
        return f"Totals({', '.join(margin.name for margin in self._margins)}{size})"

    def _repr_html_(self) -> str:
        rows = [
            (margin.name, "mean", f"{cell[0]:g}")
            if margin.is_mean
            else (margin.name, ":".join(map(str, cell)), f"{share:.2%}")
            for margin in self._margins
            for cell, share in zip(margin.cells, margin.shares, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["variable", "level", "target"])
        return f"<p>{escape(repr(self))}</p>{table.to_html(index=False, max_rows=_SHOWN_ROWS)}"
