"""Questions with one answer from a list: a single choice, or a grid of them on one scale."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._frames.labels import as_number, label_key, tidy_label
from ..._frames.natural_order import natural_order
from ..._frames.non_answers import non_answer_reason
from ..._messages import Note, issue, listing
from ..._typing import Bools, Floats
from ...errors import DataError
from ..column_answers import Answers, check_names, on_one_scale, warn_of_unknown
from ..draft import Draft
from ..question import Question, as_list
from ..questions import Questionnaire
from ..table_rows import MEAN, Block, Row, Table
from ..wording import quoted, respondents, shared_wording, title_of
from .tick_values import says_not_chosen

# A footnote lists at most this many scores.
_MOST_SCORES_LISTED = 12


def complete(draft: Draft) -> None:
    """Fill in the order of the answers, the non-answers, and the wording of a grid's items."""
    question, questionnaire = draft.question, draft.questionnaire
    if question.kind == "single" and len(draft.columns) > 1:
        raise DataError("A single choice has one column. For several, the kind is 'grid'.")
    if question.kind == "grid":
        name_items(draft)
    scale = on_one_scale([questionnaire.answers(name) for name in draft.columns])[0]
    non_answers = scale.non_answers(questionnaire.non_answers)
    draft.guess_non_answers([x for x in non_answers if not _is_midpoint(x, scale, question)])
    guess_order(draft, scale, [*non_answers, *(question.non_answers or ())])
    if "kind" in draft.guessed and question.kind == "single":
        _doubt_lone_tick(draft, scale)


def _doubt_lone_tick(draft: Draft, column: Answers) -> None:
    """Warn of a table of 100%, from a column whose empty cells may mean "not chosen"."""
    # If the file lists other answers, as for a screening question, the column is no tick box.
    ticks = {x for x in (*column.labels, *column.aliases.values()) if not says_not_chosen(x)}
    if len(ticks) != 1:
        return
    asked = draft.questionnaire.matching(draft.question.where)
    ticked, empty = column.respondents(column.among(ticks))[asked], column.given[asked] < 0
    if ticked.any() and empty.any() and (ticked | empty).all():
        (answer,) = ticks
        reading = f"has only {answer!r} and empty cells, and so shows 100%"
        advice = "If an empty cell means not chosen"
        draft.doubt(reading, advice, kind="multiple", ticked=[answer], blank="not chosen")


def _is_midpoint(label: Any, scale: Answers, question: Question) -> bool:
    """Whether this is "Not sure" or the like, and the user scored it between other answers."""
    scores = {scale.find(name): score for name, score in (question.scores or {}).items()}
    own = scores.get(scale.find(label))
    between = own is not None and min(scores.values()) < own < max(scores.values())
    return between and non_answer_reason(label) == "unsure"


def guess_order(draft: Draft, scale: Answers, non_answers: Sequence[Any]) -> None:
    """Take the order of the file or of the codes. Plain text gets its natural order."""
    if scale.declared or scale.aliases:
        draft.take(order=scale.labels)
    else:
        draft.guess(order=natural_order(scale.labels, non_answers))


def name_items(draft: Draft, wording: Sequence[str] | None = None) -> None:
    """Give each column its `wording`: by default, the part of its text that is its own."""
    if wording is None:
        wording = shared_wording([title_of(draft.questionnaire, x) for x in draft.columns])[1]
    if len(set(wording)) == len(wording):
        pairs = zip(draft.columns, wording, strict=True)
        draft.guess_more("labels", {name: text for name, text in pairs if text != name})


def check_one_scale(draft: Draft) -> None:
    """Refuse to guess a grid, unless each column shares half of its answers with another."""
    scales = [set(map(label_key, draft.questionnaire.answers(x).labels)) for x in draft.columns]
    uses = Counter(label for scale in scales for label in scale)
    for name, scale in zip(draft.columns, scales, strict=True):
        if 2 * sum(uses[label] > 1 for label in scale) < len(scale):
            raise DataError(
                f"Its columns are neither the options of a select-all question nor on one scale: "
                f"{name!r} has the answers {listing(draft.questionnaire.answers(name).labels)}. "
                "Tabulate the columns one by one, or declare the question's kind."
            )
    if len(uses) == 2 and not isinstance(draft.given.columns, str):
        first = draft.questionnaire.answers(draft.columns[0]).labels[:1]
        draft.doubt("is shown as a grid of two answers", "If one means chosen", ticked=first)


def table(question: Question, questionnaire: Questionnaire, asked: Bools) -> Table:
    """For each column: the share of each answer, then the nets, then the mean of the scores."""
    names = as_list(question.columns)
    columns = arranged(question, on_one_scale([questionnaire.answers(name) for name in names]))
    return scale_table(question, questionnaire, asked, columns, shares=True)


def arranged(question: Question, columns: Sequence[Answers]) -> list[Answers]:
    """Answers on one scale, in the question's wording and order, with its names checked."""
    name, names = str(question.name), as_list(question.columns)
    wording = {key: text for key, text in (question.labels or {}).items() if key not in names}
    warn_of_unknown(name, "labels", wording, columns[0])
    for net, members in (question.nets or {}).items():
        _check_merged(f"The net {net!r}", members, columns[0], wording)
    for field in ("exclude", "scores"):
        _check_merged(field, getattr(question, field) or (), columns[0], wording)
    columns = [own.relabelled(wording) for own in columns]
    if question.order:
        # If the order lists every answer that was given, a further name is no misspelling.
        if columns[0].among(question.order).all():
            warn_of_unknown(name, "The order", question.order, columns[0])
        else:
            check_names(name, "The order", question.order, columns[0])
        columns = [own.ordered(question.order) for own in columns]
    for net, members in (question.nets or {}).items():
        check_names(name, f"The net {net!r}", members, columns[0])
    if question.scores:
        check_names(name, "scores", question.scores, columns[0])
    warn_of_unknown(name, "exclude", question.exclude or (), columns[0])
    warn_of_unknown(name, "non_answers", question.non_answers or (), columns[0])
    return columns


def _check_merged(
    what: str, names: Collection[Any], answers: Answers, wording: Mapping[Any, str]
) -> None:
    """Refuse `names` that have only some of the answers which `wording` merges into one."""
    if not wording:
        return
    # With each answer given once, ``given`` shows where each one goes.
    merged = replace(answers, given=np.arange(len(answers.labels))).relabelled(wording)
    left_behind = merged.among(names)[merged.given] & ~answers.among(names)
    for place in np.flatnonzero(left_behind):
        label, new = answers.labels[place], merged.labels[merged.given[place]]
        if label_key(new) not in map(label_key, names):
            raise DataError(
                f"{what} names only some of the answers that labels merges into {new!r}, and "
                f"not {label!r}. Name {new!r} instead, or keep those answers apart."
            )


def scale_table(
    question: Question,
    questionnaire: Questionnaire,
    asked: Bools,
    columns: Sequence[Answers],
    shares: bool,
) -> Table:
    """The table of `arranged` columns. Without `shares`, it has only the nets and the mean."""
    scale = columns[0]
    excluded = scale.among(question.exclude)
    shown = np.flatnonzero(~excluded) if shares else np.zeros(0, dtype=int)
    rows = [Row(scale.labels[place], "share") for place in shown]
    values: list[Floats] = [shown[:, None] == np.arange(len(excluded))]
    for net, members in (question.nets or {}).items():
        rows.append(Row(net, "net"))
        values.append(scale.among(members)[None])
    left_out = {"The base leaves out": excluded}
    footnotes = nets_in_words(question, scale)
    if question.scores:
        scores = _scores(question, scale)
        rows.append(Row(MEAN, "mean"))
        values.append(scores[None])
        left_out["The mean leaves out"] = np.isnan(scores) & ~excluded
        footnotes += _scores_in_words(scale.labels, np.where(excluded, np.nan, scores))
    matrix = np.where(excluded, np.nan, np.vstack(values))
    blocks = []
    for item, column in zip(item_wording(question), columns, strict=True):
        blocks.append(Block([row._replace(item=item) for row in rows], column.given, matrix))
        inside = asked & (column.given >= 0)
        if item and not inside.any():
            footnotes.append(f"{item}: Nobody answered.")
        counts = np.bincount(column.given[inside], questionnaire.counts[inside], len(excluded))
        for start, marked in left_out.items():
            gone = {scale.labels[place]: counts[place] for place in np.flatnonzero(marked)}
            footnotes += left_out_in_words(start, gone, item)
    return Table(blocks, footnotes)


def item_wording(question: Question) -> list[str]:
    """The wording of each column of a grid or the like; "" for the only column of a question."""
    names = as_list(question.columns)
    if len(names) == 1 and question.kind != "grid":
        return [""]
    wording = [(question.labels or {}).get(name, name) for name in names]
    if len(set(wording)) < len(wording):
        raise DataError(f"Two of its columns have the same name or label: {listing(wording)}.")
    return wording


def nets_in_words(question: Question, answers: Answers) -> list[str]:
    """A footnote for each net, with the answers that it is made of."""
    footnotes = []
    for net, members in (question.nets or {}).items():
        inside = np.flatnonzero(answers.among(members) & ~answers.among(question.exclude))
        if not len(inside):
            raise DataError(f"The net {net!r} names no answer that is in the table.")
        listed = quoted(answers.labels[place] for place in inside)
        footnotes.append(f"The net “{net}” counts {listed}.")
    return footnotes


def left_out_in_words(start: str, counts: Mapping[Any, float], item: str = "") -> list[str]:
    """A footnote on how many respondents gave the answers in `counts`, if any did."""
    given = [label for label, count in counts.items() if count]
    if not given:
        return []
    text = f"{start} {respondents(round(sum(counts.values())))} who answered {quoted(given)}."
    return [f"{item}: {text}" if item else text]


def _scores(question: Question, scale: Answers) -> Floats:
    """Each answer's score. It is NaN for an answer that has none, and for every non-answer."""
    scores = np.full(len(scale.labels), np.nan)
    for name, score in (question.scores or {}).items():
        if (place := scale.find(name)) is not None:
            if not np.isnan(scores[place]) and scores[place] != score:
                raise DataError(f"scores gives the answer {scale.labels[place]!r} two numbers.")
            scores[place] = score
    refusals = np.flatnonzero(scale.among(question.non_answers) & ~np.isnan(scores))
    if len(refusals):
        text = (
            f"In the question {question.name!r}, {listing(scale.labels[i] for i in refusals)} "
            "is not an answer, so its score is not used. To count it in the mean, declare "
            f"{Question(question.columns, non_answers=[])!r}."
        )
        issue([Note(text, serious=True, kind="scored_non_answer")])
        scores[refusals] = np.nan
    return scores


def _scores_in_words(labels: Sequence[Any], scores: Floats) -> list[str]:
    """A footnote with the score of each answer that is not itself that number."""
    pairs = [
        f"{quoted([label])} as {tidy_label(score)}"
        for label, score in zip(labels, scores, strict=True)
        if not np.isnan(score) and as_number(label) != score
    ]
    if not pairs:
        return []
    rest = ", and so on" if len(pairs) > _MOST_SCORES_LISTED else ""
    return [f"The mean counts {', '.join(pairs[:_MOST_SCORES_LISTED])}{rest}."]
