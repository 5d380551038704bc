"""What a result shows, described once for the printed summary, the report and the notebook.

A result has one method that lists its tables and notes::

    def _layout(self, alpha=0.05):
        return Layout([settings("A title", {...}), estimates(self.to_frame(alpha))], self.notes)

Its `summary` is then ``self._layout(alpha).summary()``, and `ShownAsSummary` gives it the rest. A
report takes the layout's `html()`. summary.py builds the usual tables.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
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


class ShownAsSummary(ABC):
    """A result that prints as its summary, and that a notebook shows as the same tables."""

    @abstractmethod
    def _layout(self) -> Layout:
        """The result's tables and notes."""

    @abstractmethod
    def summary(self) -> Summary:
        """`_layout` as a `Summary`. Each result has its own, with its own documentation."""

    def _repr_html_(self) -> str:
        return self._layout().html()

    def __repr__(self) -> str:
        return str(self.summary())
