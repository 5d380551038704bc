"""What a result shows, described once for the printed summary, the report and the notebook.

A result has one method that lists its tables and notes::

    def _layout(self, alpha=0.05):
        return Layout([settings("A title", {...}), estimates(self.to_frame(alpha))], self.notes)

Its `summary` is then ``self._layout(alpha).summary()``, and its `_repr_html_` is
``self._layout().html()``. A report takes the same `html()`. summary.py builds the usual tables.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .table import Table, as_html

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True)
class Layout:
    """Tables, one below another, and then numbered notes."""

    tables: Sequence[Table]
    notes: Sequence[str] = ()

    def summary(self) -> Summary:
        """A statsmodels `Summary`, which prints as text and also gives HTML, LaTeX and CSV."""
        from .text_tables import TextSummary  # statsmodels is slow to import

        return TextSummary(self.tables, self.notes)

    def html(self) -> str:
        """The tables and the notes as a fragment of HTML."""
        return as_html(self.tables, self.notes)
