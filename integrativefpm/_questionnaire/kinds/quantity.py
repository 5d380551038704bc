"""Questions whose answer is a number, which the book shows as a mean."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks.missing_codes import code_notes
from ..._files.labelled import codes_off_the_scale, outlying_codes
from ..._frames.labels import as_number, as_truth, label_key, tidy_label
from ..._frames.non_answers import is_missing_code, is_non_answer
from ..._messages import listing
from ..._typing import Bools, Floats
from ...errors import DataError
from ..column_answers import Answers, on_one_scale, stated_number
from ..draft import Draft
from ..question import Question, as_list
from ..questions import Questionnaire, labelled
from ..table_rows import MEAN, Block, Row, Table
from ..wording import quoted
from . import choose_one, splitting

# Unlabelled numbers with more values than this are a quantity. A scale from 0 to 10 has 11, and
# may have a code for "don't know".
_LONGEST_SCALE = 12


def is_quantity(draft: Draft) -> bool:
    """Whether every column holds too many different numbers to be a scale, mostly unlabelled."""
    return all(_is_quantity(draft.questionnaire, name) for name in draft.columns)


def _is_quantity(questionnaire: Questionnaire, name: str) -> bool:
    """`is_quantity` for one column. Its non-answers do not count among the different numbers."""
    labels = questionnaire.value_labels(name)
    values = _numbers(questionnaire, name)
    if values is not None:
        distinct = pd.unique(values[~np.isnan(values)])
        refusals = _non_answer_codes(questionnaire, name, distinct)
        answers = len(distinct) - len(refusals)
        labelled_answers = sum(code in distinct for code in labels if code not in refusals)
        return bool(answers > _LONGEST_SCALE and labelled_answers < answers / 2)
    cells = questionnaire.cells(name)
    if cells is None or not _is_text(cells):
        return False
    # A column of a file stays text if it has "Refused" among its numbers.
    texts = splitting.distinct_cells(cells)[1]
    if splitting.are_python_lists(texts):
        return False
    real = [text for text in texts if text and not is_non_answer(text, questionnaire.non_answers)]
    return _LONGEST_SCALE < len(real) < len(texts) and None not in map(as_number, real)


def _is_text(cells: pd.Series) -> bool:
    """Whether a column holds text, alone or mixed with numbers, and is not a Categorical."""
    return pd.api.types.infer_dtype(cells, skipna=True) in ("string", "mixed", "mixed-integer")


def _numbers(questionnaire: Questionnaire, name: str) -> Floats | None:
    """The values of a column or expression, or None if it holds labels or nothing."""
    cells = questionnaire.cells(name)
    if cells is None:
        try:
            return questionnaire.numbers(name)
        except DataError:  # reading it as labels repeats any error that has another cause
            return None
    content = pd.api.types.infer_dtype(cells, skipna=True)
    numeric = content in ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
    return questionnaire.numbers(name) if numeric and cells.notna().any() else None


def _non_answer_codes(questionnaire: Questionnaire, name: str, values: Floats) -> dict[Any, Any]:
    """The label of each of a column's `values` that is labelled or declared as no answer."""
    declared, labels = questionnaire.non_answers, questionnaire.value_labels(name)
    if not (labels or declared):
        return {}
    codes = [tidy_label(value) for value in np.unique(values[~np.isnan(values)])]
    column = labelled(np.arange(len(codes)), codes, labels)
    found = column.non_answers(declared)
    return {codes[place]: label for place, label in enumerate(column.labels) if label in found}


def _as_labels(question: Question, questionnaire: Questionnaire) -> list[Answers] | None:
    """The columns as labels on one scale; or None if they hold numbers that need no scores."""
    names = as_list(question.columns)
    if not question.scores and all(_numbers(questionnaire, x) is not None for x in names):
        return None
    columns = []
    for name in names:
        cells = questionnaire.cells(name)
        if cells is None or not _is_text(cells):
            columns.append(questionnaire.answers(name))
        else:  # numbers in text may have more values than a closed question is allowed
            given, texts = splitting.distinct_cells(cells)
            found = Answers(given, list(map(str, texts)), questionnaire.value_labels(name))
            columns.append(found.on_scale([text for text in dict.fromkeys(found.labels) if text]))
    return on_one_scale(columns)


def complete(draft: Draft) -> None:
    """Fill in the non-answers and, for a column of labels, the number that each stands for."""
    questionnaire = draft.questionnaire
    if len(draft.columns) > 1:
        choose_one.name_items(draft)
    if (columns := _as_labels(draft.question, questionnaire)) is not None:
        draft.guess_non_answers(columns[0].non_answers(questionnaire.non_answers))
        if draft.lacks("scores"):
            _guess_scores(draft, columns[0])
        return
    for name in draft.columns:
        values, labels = questionnaire.numbers(name), questionnaire.value_labels(name)
        refusals = _non_answer_codes(questionnaire, name, values)
        # Two codes with one label are listed by their codes.
        draft.guess_non_answers(
            [x if x == labels.get(code) else code for code, x in refusals.items()]
        )
        exclude, non_answers = draft.question.exclude, draft.question.non_answers
        if exclude != [] and non_answers != []:
            left_out = _codes([*(exclude or ()), *(non_answers or ())], labels)
            _doubt_codes(draft, name, values[~np.isnan(values) & ~np.isin(values, left_out)])


def _guess_scores(draft: Draft, scale: Answers) -> None:
    """Score each label by the number that it states, or else by its code in the file."""
    skipped = scale.among(draft.question.non_answers) | scale.among(draft.question.exclude)
    labels = [label for label, skip in zip(scale.labels, skipped, strict=True) if not skip]
    if not labels:
        raise DataError("No row has a number for it.")
    codes = {label: as_number(code) for code, label in scale.aliases.items()}
    stated = {label: stated_number(label) for label in labels}
    # Codes can stand in for missing numbers only if they agree with those that are stated.
    if any(x is not None and codes.get(label, x) != x for label, x in stated.items()):
        codes = {}
    if all(as_truth(label) is not None for label in labels):
        codes = {label: float(bool(as_truth(label))) for label in labels}
    scores = {label: codes.get(label) if x is None else x for label, x in stated.items()}
    if unscored := [label for label, score in scores.items() if score is None]:
        raise DataError(
            f"Its answers {listing(unscored)} are not numbers. Give each answer a number with "
            "scores, or list these in exclude."
        )
    if None in map(as_number, labels):  # plain numbers are their own scores
        draft.guess(scores=scores)
        if draft.question.exclude != [] and draft.question.non_answers != []:
            value_labels = {tidy_label(score): str(label) for label, score in scores.items()}
            _doubt(draft, codes_off_the_scale(list(value_labels), value_labels), value_labels)


def _doubt_codes(draft: Draft, name: str, values: Floats) -> None:
    """Warn of values that count as numbers, though they look like codes for no answer."""
    distinct = [tidy_label(value) for value in np.unique(values)] if len(values) else []
    labels = draft.questionnaire.value_labels(name)
    suspects = outlying_codes(set(distinct), labels) or codes_off_the_scale(distinct, labels)
    if not suspects and code_notes(name, {"the sample": values}):
        ordinary = [value for value in distinct if not is_missing_code(value)] or distinct
        suspects = [x for x in distinct if x > ordinary[-1] or x < min(ordinary[0], 0)]
    _doubt(draft, suspects, labels)


def _doubt(draft: Draft, suspects: Sequence[Any], labels: Mapping[Any, str]) -> None:
    """Warn that these codes, if there are any, count as numbers in the question's mean."""
    if suspects:
        shown = [f"{code} = {labels[code]}" if code in labels else code for code in suspects]
        reading = f"counts {listing(shown)} as a number in its mean"
        exclude = [*(draft.question.exclude or ()), *suspects]
        draft.doubt(reading, "If that is a code for no answer", kind="number", exclude=exclude)


def table(question: Question, questionnaire: Questionnaire, asked: Bools) -> Table:
    """For each column: any nets, and the mean."""
    if (columns := _as_labels(question, questionnaire)) is not None:
        columns = choose_one.arranged(question, columns)
        if question.scores is None:
            scale = columns[0]
            skipped = scale.among(question.non_answers) | scale.among(question.exclude)
            numbers = [scale.labels[place] for place in np.flatnonzero(~skipped)]
            question = replace(question, scores={x: float(x) for x in numbers})
        return choose_one.scale_table(question, questionnaire, asked, columns, shares=False)
    names = as_list(question.columns)
    if unknown := [key for key in question.labels or {} if key not in names]:
        raise DataError(f"labels names {listing(unknown)}, but a mean has no answers to label.")
    nets, footnotes = _nets_of_numbers(question, questionnaire)
    blocks = []
    for name, item in zip(names, choose_one.item_wording(question), strict=True):
        values, labels = questionnaire.numbers(name), questionnaire.value_labels(name)
        excluded = _codes(question.exclude, labels, "exclude")
        refusals = [x for x in _codes(question.non_answers, labels) if x not in excluded]
        responses = np.where(np.isnan(values) | np.isin(values, excluded), -1, range(len(values)))
        rows = [*(Row(net, "net", item) for net in nets), Row(MEAN, "mean", item)]
        matrix = [np.isin(values, members) for members in nets.values()]
        matrix.append(np.where(np.isin(values, refusals), np.nan, values))
        blocks.append(Block(rows, responses, np.array(matrix, dtype=float)))
        for start, codes in (("The base leaves out", excluded), ("The mean leaves out", refusals)):
            counts = {labels.get(x, x): questionnaire.count(asked & (values == x)) for x in codes}
            footnotes += choose_one.left_out_in_words(start, counts, item)
    return Table(blocks, footnotes)


def _nets_of_numbers(
    question: Question, questionnaire: Questionnaire
) -> tuple[dict[str, list[Any]], list[str]]:
    """The numbers in each net, and a footnote for each that spells them out."""
    names, nets, footnotes = as_list(question.columns), {}, []
    labels = {code: x for name in names for code, x in questionnaire.value_labels(name).items()}
    for net, members in (question.nets or {}).items():
        nets[net] = codes = sorted(_codes(members, labels, f"The net {net!r}"))
        if not any(np.isin(questionnaire.numbers(name), codes).any() for name in names):
            raise DataError(f"The net {net!r} names no answer that anybody gave.")
        is_range = len(codes) > 2 and (np.diff(codes) == 1).all()
        listed = (
            f"{codes[0]} to {codes[-1]}" if is_range else quoted(labels.get(x, x) for x in codes)
        )
        footnotes.append(f"The net “{net}” counts {listed}.")
    return nets, footnotes


def _codes(
    names: Iterable[Any] | None, labels: dict[Any, str], field: str | None = None
) -> list[Any]:
    """The number that each name stands for. A name is a number, or one of the value `labels`.

    Any other name is passed over; or, if the `field` that lists it is given, is an error.
    """
    codes = []
    for name in names or ():
        own = [code for code, label in labels.items() if label_key(label) == label_key(name)]
        if as_number(name) is not None:
            own = [name]
        elif field and not own:
            raise DataError(f"{field} names {name!r}, which is neither a number nor a value label.")
        codes += [tidy_label(as_number(code)) for code in own]
    return codes
