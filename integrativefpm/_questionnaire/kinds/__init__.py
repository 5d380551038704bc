"""The kinds of question. Each has a module with two functions.

``complete(draft)`` fills in the fields that the user left out. All guessing happens there.
``table(question, questionnaire, asked)`` follows a complete `Question`, and guesses nothing.

To add a kind, write those two, list them in `KINDS`, and add its name to `question.Kind`. If it
should be recognised without being declared, add that to `guess_kind`.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..._typing import Bools
from ..draft import Draft
from ..question import Question
from ..questions import Questionnaire
from ..table_rows import Table
from . import choose_one, quantity, select_all


class KindOfQuestion(NamedTuple):
    """`fields` are those fields of a `Question` that apply to this kind and not to every kind."""

    complete: Callable[[Draft], None]
    table: Callable[[Question, Questionnaire, Bools], Table]
    fields: tuple[str, ...]


_SCALE_FIELDS = ("order", "nets", "scores", "non_answers")
KINDS = {
    "single": KindOfQuestion(choose_one.complete, choose_one.table, _SCALE_FIELDS),
    "grid": KindOfQuestion(choose_one.complete, choose_one.table, _SCALE_FIELDS),
    "number": KindOfQuestion(quantity.complete, quantity.table, ("nets", "scores", "non_answers")),
    "multiple": KindOfQuestion(
        select_all.complete, select_all.table, ("order", "nets", "ticked", "separator", "blank")
    ),
}


def guess_kind(draft: Draft) -> str:
    """The kind of a question that does not declare one. Its other fields may settle it."""
    question = draft.question
    one_column = isinstance(question.columns, str)
    if not all(map(draft.lacks, ("ticked", "separator", "blank"))):
        return "multiple"
    if not one_column and len(draft.columns) == 1:  # ["Q3"] says that Q3 holds lists
        return "multiple"
    if question.scores is None:
        if question.order is None and quantity.is_quantity(draft):
            return "number"
        if select_all.is_select_all(draft):
            return "multiple"
    if one_column:
        return "single"
    choose_one.check_one_scale(draft)
    return "grid"
