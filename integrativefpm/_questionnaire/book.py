"""A book of tables: each question by each breakdown."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._display.banner import Banner, letters
from .._display.writing import write_files
from .._inference import domains
from .._inference.intervals import critical_value
from .._inference.significance import exceeds
from .._inference.weighted_rows import WeightedRows
from .._messages import Note, held_notes, issue, listing
from .._samples import answers
from .._samples.answers import Levels
from .._stored import stored
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .questions import Question, Questionnaire

TOTAL = "Total"
_MOST_GROUPS = 60


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """Tables of questions by breakdowns. `Weighted.tabulate` returns it.

    Attributes
    ----------
    notes : tuple of str
        Which questions and subgroups are left out and why, and then the weighting's notes.
    """

    notes: tuple[str, ...]
    _: KW_ONLY
    _figures: pd.DataFrame
    _banner: Banner

    def to_frame(self) -> pd.DataFrame:
        """One row for each answer in each subgroup.

        `question`, `title` and `answer` say which; `by` and `group` say for whom, and are "Total"
        for everyone. `letter` is the group's column, and `higher_than` has the letters of those in
        the same breakdown whose figure is significantly lower.
        """
        return self._figures.copy()

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook with the contents, the tables, and the figures behind them."""
        from .._display.workbook import workbook

        if Path(path).suffix.lower() != ".xlsx":
            raise DataError(f"to_excel writes an .xlsx file. Give {path} that ending.")
        write_files({Path(path): workbook(self._figures, self._banner, self.notes)})

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The tables as one self-contained page, which is also written to `path` if given."""
        from .._display.book_page import page

        text = page(self._figures, self._banner, self.notes)
        if path is not None:
            write_files({Path(path): text})
        return text

    def __repr__(self) -> str:
        questions, breakdowns = self._figures.question.nunique(), len(self._banner.groups) - 1
        return f"<Book: {questions:,} questions by {breakdowns:,} breakdowns>"


def tabulate(
    calibration: WeightedRows,
    questionnaire: Questionnaire,
    questions: Any,
    by: Any,
    alpha: float,
    setting: Mapping[str, str],
    cautions: Sequence[str],
) -> Book:
    """The `Book` of `Weighted.tabulate`. `setting` and `cautions` are the weighting's."""
    critical_value(alpha)
    asked = (
        list(questions.items())
        if isinstance(questions, Mapping)
        else [(None, own) for own in _listed(questions)]
    )
    plain = [given for _, given in asked if isinstance(given, str)]
    parts: dict[str, list[dict[str, Any]]] = {}
    with held_notes() as notes:
        breakdowns = _breakdowns(questionnaire, _listed(by))
        answered, bases = np.zeros(0, dtype=bool), []
        for title, given in asked:
            try:
                question = questionnaire.question(given, title)
                if not isinstance(given, str) and question.name in {
                    *parts,
                    *plain,
                }:  # a stem that is taken
                    question = replace(question, name=" + ".join(given))
                if not np.array_equal(question.answered, answered):  # neighbours often share a base
                    answered = question.answered
                    bases = [
                        _Base.of(calibration, answered, name, *own)
                        for name, own in breakdowns.items()
                    ]
                parts[question.name] = [
                    _cells(calibration, question, base, alpha) for base in bases if base
                ]
            except DataError as error:
                notes.append(
                    Note(f"The question {title or given!r} is left out. {error}", serious=True)
                )
    if not parts:
        raise DataError(" ".join(note.text for note in notes) or "Name at least one question.")
    issue(notes)
    tables = [table for own in parts.values() for table in own]
    figures = pd.DataFrame(
        {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    )
    banner = Banner(
        {name: groups.index.tolist() for name, (groups, _) in breakdowns.items()},
        {name: questionnaire.title(name) for name in breakdowns},
        dict(setting),
        alpha,
    )
    return Book(
        tuple(dict.fromkeys([*(note.text for note in notes), *cautions])),
        _figures=figures,
        _banner=banner,
    )


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if pd.api.types.is_list_like(given) else [given]


def _breakdowns(
    questionnaire: Questionnaire, by: list[str]
) -> dict[str, tuple[Levels, np.ndarray]]:
    """Each breakdown's groups, and the letters of their columns."""
    everyone = Levels(np.zeros(len(questionnaire.rows), dtype=int), pd.Index([TOTAL]))
    found, place = {TOTAL: (everyone, np.array([""], dtype=object))}, 0
    for name in by:
        groups = questionnaire.levels(name)
        if name in found or len(groups.index) > _MOST_GROUPS:
            raise DataError(
                f"by must name different columns, none called {TOTAL!r}, with at most "
                f"{_MOST_GROUPS} levels each; {name!r} has {len(groups.index):,}. Merge levels, "
                "or rename it."
            )
        empty = np.setdiff1d(np.arange(len(groups.index)), groups.codes)
        if len(empty):
            issue(
                [
                    Note(
                        f"Left out, with no rows: {listing(groups.index[empty])} of {name!r}.",
                        serious=True,
                    )
                ]
            )
            with held_notes():
                groups = answers.among(groups, groups.codes >= 0, name)
        found[name] = (
            groups,
            np.array([letters(place + i) for i in range(len(groups.index))], dtype=object),
        )
        place += len(groups.index)
    return found


class _Base(NamedTuple):
    """The groups of one breakdown, among those who answered a question."""

    by: str
    codes: Ints
    groups: np.ndarray
    letters: np.ndarray
    rows: Ints
    effective: Floats
    unit: Floats

    @classmethod
    def of(
        cls,
        calibration: WeightedRows,
        answered: Bools,
        by: str,
        groups: Levels,
        letters: np.ndarray,
    ) -> "_Base | None":
        present = np.bincount(groups.codes[answered] + 1, minlength=len(letters) + 1)[1:] > 0
        if not present.any():
            return None
        codes = np.append(np.cumsum(present) - 1, -1)[np.where(answered, groups.codes, -1)]
        labels = groups.index.to_numpy(dtype=object)[present]
        return cls(
            by,
            codes,
            labels,
            letters[present],
            *domains.bases(calibration, codes),
            domains.unit_variances(calibration, codes),
        )


def _cells(
    calibration: WeightedRows, question: Question, base: _Base, alpha: float
) -> dict[str, Any]:
    """The columns of `Book.to_frame` for one question by one breakdown."""
    by, codes, groups, marks, rows, effective, unit = base
    options = len(question.options)
    if question.chosen is not None:
        found = domains.shares(calibration, codes, question.chosen, options)
    else:
        found = domains.ratios(calibration, codes, np.asarray(question.values))
    low, high = domains.interval(found, effective.repeat(options), calibration.degrees, alpha)
    thin, size = found.thin(effective), len(found.est)
    mirrored = question.kind == "single" and options == 2
    above = exceeds(
        found.est.reshape(-1, options),
        found.covariance,
        ~thin,
        calibration.degrees,
        alpha * (1 + mirrored),
        unit if found.shares else None,
    )
    higher = np.full((len(marks), options), "", dtype=object)
    for option, group in zip(*np.nonzero(above.any(axis=2)), strict=True):
        higher[group, option] = " ".join(marks[above[option, group]])
    labels = {"question": question.name, "title": question.title, "kind": question.kind, "by": by}
    return {
        **{name: np.full(size, label, dtype=object) for name, label in labels.items()},
        "group": groups.repeat(options),
        "answer": np.tile(np.array(question.options, dtype=object), len(marks)),
        "est": found.est,
        "se": found.se,
        "ci_low": low,
        "ci_high": high,
        "n": rows.repeat(options),
        "thin": thin.repeat(options),
        "letter": marks.repeat(options),
        "higher_than": higher.ravel(),
    }
