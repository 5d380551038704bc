"""`Question`: the one description of a question, which the user can give, see and correct."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any, Literal, get_args

import pandas as pd

from .._frames.labels import tidy_label
from .._stored import stored
from ..errors import DataError

Kind = Literal["single", "multiple", "number", "grid"]
Blank = Literal["skipped", "not shown", "not chosen"]

# The fields by the form of their value. The codebook writes each form in its own way.
TEXT_FIELDS = ("name", "kind", "title", "base", "where", "separator", "blank")
LIST_FIELDS = ("order", "exclude", "non_answers", "ticked")
MAPPING_FIELDS = ("nets", "scores", "labels")


@stored(public=True)
@dataclass(frozen=True, repr=False)
class Question:
    """How to tabulate one question. Whatever is left out is inferred.

    `Weighted.codebook` shows what was inferred. An answer may be named by its label or by its code
    in the file. An empty list, as in ``exclude=[]``, says that there is nothing to infer.

    Parameters
    ----------
    columns : str or list of str
        One column or expression, the name of a set that the file declares, or a list of columns.
    kind : {"single", "multiple", "number", "grid"}, optional
        One answer from a list; select all that apply; a quantity, shown as its mean; or several
        columns on one scale, shown as one table.
    title : str, optional
        The table's heading. By default, the question text in the file.
    base : str, optional
        The words that say who was asked, such as ``"Car owners"``. By default, `where` in words.
    where : str, optional
        An expression that picks the rows in the base, such as ``"q6 == 'Yes'"``.
    order : list, optional
        The order of the answers. Any that it leaves out come after these.
    exclude : list, optional
        Answers that leave the base, such as ``["Refused"]``.
    nets : dict, optional
        Named groups of answers, such as ``{"Satisfied": [4, 5]}``. Each is a row of the table,
        with its own interval and marks.
    scores : dict, optional
        A number for each answer that has one. It adds the row "Mean", over those answers.
    ticked : list, optional
        For ``"multiple"`` with a column for each option: the values that mean chosen.
    separator : str, optional
        For ``"multiple"`` with cells that name the chosen options: what separates them, such as
        ``";"`` or ``" "``. ``"[]"`` is for Python lists, also as pandas saves them. ``""`` says
        that a cell names one option, as when the columns are the first and second mention.
    blank : {"skipped", "not shown", "not chosen"}, optional
        For ``"multiple"``: what an empty cell means. With ``"skipped"``, a row that is empty in
        every column is outside the base. With ``"not shown"``, an empty cell in a column that
        also records "not chosen" is outside that option's base too. With ``"not chosen"``,
        every row is in the base.
    non_answers : list, optional
        Answers such as "Don't know", which stay in the base of a share but never enter a mean.
        Those whose label says so are added, unless the list is empty.
    labels : dict, optional
        New wording for answers, or for the columns of a grid or a select-all question. Answers
        that get the same wording are merged.
    name : str, optional
        The question's name in `Book.to_frame`. By default, that of its column or set.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> fpm.Question("q2", nets={"Satisfied": [4, 5]}, where="q1 == 'Yes'")
    Question('q2', where="q1 == 'Yes'", nets={'Satisfied': [4, 5]})
    """

    columns: str | Sequence[str]
    kind: Kind | None = None
    _: KW_ONLY
    title: str | None = None
    base: str | None = None
    where: str | None = None
    order: Sequence[Any] | None = None
    exclude: Sequence[Any] | None = None
    nets: Mapping[str, Sequence[Any]] | None = None
    scores: Mapping[Any, float] | None = None
    ticked: Sequence[Any] | None = None
    separator: str | None = None
    blank: Blank | None = None
    non_answers: Sequence[Any] | None = None
    labels: Mapping[Any, str] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        """Check each field's form, and keep a plain copy that the caller's edits cannot reach."""
        plain: dict[str, Any] = {}
        if not isinstance(self.columns, str):
            plain["columns"] = names = as_list(self.columns)
            if not names or not all(isinstance(name, str) for name in names):
                raise self._error("columns", "the name of a column, or a list of names")
        for field in TEXT_FIELDS:
            if not isinstance(getattr(self, field), str | None):
                raise self._error(field, "text")
        for field, choices in (("kind", get_args(Kind)), ("blank", get_args(Blank))):
            if getattr(self, field) not in (None, *choices):
                raise self._error(field, f"one of {', '.join(map(repr, choices))}")
        for field in LIST_FIELDS:
            if isinstance(getattr(self, field), Mapping):
                raise self._error(field, "a list of answers")
            if getattr(self, field) is not None:
                plain[field] = _answers(getattr(self, field))
        for field in MAPPING_FIELDS:
            if not isinstance(getattr(self, field), Mapping | pd.Series | None):
                raise self._error(field, "a dict")
        if self.nets is not None:
            plain["nets"] = {str(net): _answers(own) for net, own in self.nets.items()}
        if self.labels is not None:
            plain["labels"] = {tidy_label(key): str(text) for key, text in self.labels.items()}
        if self.scores is not None:
            plain["scores"] = scores = {tidy_label(key): x for key, x in self.scores.items()}
            if not all(isinstance(x, Real) and math.isfinite(x) for x in scores.values()):
                raise self._error("scores", "a dict that gives answers a finite number each")
            scores.update({key: tidy_label(float(x)) for key, x in scores.items()})
        vars(self).update(plain)

    def _error(self, field: str, wanted: str) -> DataError:
        return DataError(
            f"In the question {self.name or self.columns!r}, {field} must be {wanted}, not "
            f"{getattr(self, field)!r}."
        )

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        arguments = [f"{name}={value!r}" for name, value in given.items() if value is not None]
        return f"Question({', '.join([repr(self.columns), *arguments])})"


def as_list(given: Any) -> list[Any]:
    """The items of a list or the like; a list of one for anything else; nothing for None."""
    if given is None:
        return []
    return (
        [given] if isinstance(given, str) or not pd.api.types.is_list_like(given) else list(given)
    )


def _answers(given: Any) -> list[Any]:
    return [tidy_label(answer) for answer in as_list(given)]
