"""`Book`: the tables of each question by each breakdown, ready for a client."""

import os
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

import pandas as pd

from .._display import book_page
from .._display.banner import Banner
from .._display.workbook import workbook
from .._display.writing import write_files
from .._memory import within_memory
from .._messages import counted
from .._stored import stored
from ..errors import DataError

_FEWER_TABLES = "Tabulate fewer questions or breakdowns at a time."


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """Tables of questions by breakdowns. `Weighted.tabulate` returns it.

    The page and the workbook are for a client. A notebook shows the first tables with the notes.

    Attributes
    ----------
    notes : tuple of str
        For the analyst: doubtful readings, what was left out and why, and the weighting's notes.
        They are not in the page or the workbook.

    Examples
    --------
    >>> import pandas as pd
    >>> import integrativefpm as fpm
    >>> poll = pd.DataFrame({"sex": ["f", "m", "m", "m"] * 50, "car": ["Yes", "No"] * 100})
    >>> panel = fpm.weigh("~ sex", poll, fpm.Totals({"sex": {"f": 0.5, "m": 0.5}}))
    >>> panel.tabulate(["car"], by="sex", title="Transport study")
    <Book: 1 question by 1 breakdown>
    """

    notes: tuple[str, ...]
    _: KW_ONLY
    _figures: pd.DataFrame
    _banner: Banner

    def to_frame(self) -> pd.DataFrame:
        """Every figure of the book, in a row of its own.

        Returns
        -------
        pandas.DataFrame
            ``question``, ``title``, ``kind`` and ``base`` describe the table; the kind of a
            ``"number"`` question is ``"mean"``. ``answer`` is the table's row, ``statistic`` says
            whether that is a ``"share"``, a ``"net"`` or a ``"mean"``, and ``item`` is a grid's
            item. ``by`` and ``group`` are the column, and are "Total" for everyone.

            ``est``, ``se``, ``ci_low`` and ``ci_high`` are the figure, and ``interval`` says
            whether they count ``"sampling"`` or ``"total error"``. ``n`` is the number of
            respondents in its base, ``weighted_n`` the sum of their weights, and ``effective_n``
            Kish's effective number. ``thin`` marks a base too small to trust.

            ``letter`` names the column, and ``higher_than`` has the letters of those in the same
            breakdown whose figure is significantly lower.

        Examples
        --------
        >>> import pandas as pd
        >>> import integrativefpm as fpm
        >>> poll = pd.DataFrame({"sex": ["f", "m", "m", "m"] * 50, "car": ["Yes", "No"] * 100})
        >>> panel = fpm.weigh("~ sex", poll, fpm.Totals({"sex": {"f": 0.5, "m": 0.5}}))
        >>> panel.tabulate(["car"]).to_frame()[["answer", "est", "n", "effective_n"]].round(2)
          answer   est    n  effective_n
        0    Yes  0.67  200        150.0
        1     No  0.33  200        150.0
        """
        return self._figures.copy()

    def to_excel(
        self,
        path: str | os.PathLike[str],
        *,
        intervals: bool = True,
        methodology: str | None = None,
    ) -> None:
        """Write a workbook with the contents, the tables, and a list of their figures.

        It needs the ``files`` extra. Printed, a wide table continues on further landscape pages.

        Parameters
        ----------
        path : str or path
            The file to write, which must end in ``.xlsx``.
        intervals : bool, default True
            False gives plain tables, without an interval under each figure.
        methodology : str, optional
            A statement in place of ``panel.methodology()``, such as that text with the sponsor
            and dates added. A blank line starts a paragraph.

        Returns
        -------
        None

        Examples
        --------
        >>> import tempfile
        >>> import pandas as pd
        >>> import integrativefpm as fpm
        >>> poll = pd.DataFrame({"sex": ["f", "m", "m", "m"] * 50, "car": ["Yes", "No"] * 100})
        >>> panel = fpm.weigh("~ sex", poll, fpm.Totals({"sex": {"f": 0.5, "m": 0.5}}))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     panel.tabulate(["car"]).to_excel(f"{folder}/tables.xlsx", intervals=False)
        """
        if Path(path).suffix.lower() != ".xlsx":
            raise DataError(f"to_excel writes an .xlsx file. Give {path} that ending.")
        write_files({Path(path): self._workbook(intervals, methodology)})

    @within_memory(_FEWER_TABLES)
    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        intervals: bool = True,
        methodology: str | None = None,
    ) -> str:
        """The tables as one self-contained page.

        On screen the row labels stay in view. Printed, a wide table is cut into parts that each
        fit a landscape page.

        Parameters
        ----------
        path : str or path, optional
            A file to write the page to.
        intervals : bool, default True
            False gives plain tables, without an interval under each figure.
        methodology : str, optional
            A statement in place of ``panel.methodology()``, such as that text with the sponsor
            and dates added. A blank line starts a paragraph.

        Returns
        -------
        str
            The page.

        Examples
        --------
        >>> import pandas as pd
        >>> import integrativefpm as fpm
        >>> poll = pd.DataFrame({"sex": ["f", "m", "m", "m"] * 50, "car": ["Yes", "No"] * 100})
        >>> panel = fpm.weigh("~ sex", poll, fpm.Totals({"sex": {"f": 0.5, "m": 0.5}}))
        >>> "<h1>Transport study</h1>" in panel.tabulate(title="Transport study").to_html()
        True
        """
        text = book_page.page(
            self._figures, self._checked_banner(intervals, methodology), intervals
        )
        if path is not None:
            write_files({Path(path): text})
        return text

    @within_memory(_FEWER_TABLES)
    def _workbook(self, intervals: bool, methodology: str | None = None) -> bytes:
        return workbook(self._figures, self._checked_banner(intervals, methodology), intervals)

    def _checked_banner(self, intervals: bool, methodology: str | None) -> Banner:
        """Check the options of a page or workbook, and give the banner with its `methodology`."""
        if intervals not in (True, False):
            raise DataError(f"intervals must be True or False, not {intervals!r}.")
        if not isinstance(methodology, str | None):
            raise DataError(f"methodology must be text, not {type(methodology).__name__}.")
        return (
            self._banner if methodology is None else replace(self._banner, methodology=methodology)
        )

    def _repr_html_(self) -> str:
        return book_page.preview(self._figures, self._banner, self.notes)

    def __repr__(self) -> str:
        questions, breakdowns = self._figures.question.nunique(), len(self._banner.groups) - 1
        return f"<Book: {counted(questions, 'question')} by {counted(breakdowns, 'breakdown')}>"
