"""Which levels of a categorical covariate are missing answers, such as "Refused" or 99.

This is a guess that changes numbers, so it is made only for a level that one sample lacks, and
only if nothing suggests that the level is real.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._checks.level_changes import non_answer_note, shared_non_answer_note
from .._checks.missing_codes import likely_codes
from .._formulas.expressions import Factor
from .._formulas.parsing import Model
from .._frames.labels import as_number, match_labels
from .._frames.non_answers import could_be_real, is_missing_code, non_answer_reasons
from .._frames.variables import SAMPLES, Variable
from .._messages import Note, counted, fold
from .._typing import Bools
from .rows import Tables
from .unmatched import LARGE_SHARE, Levels


def missing_levels(
    name: str,
    tables: Tables,
    model: Model,
    value_labels: Mapping[Any, str],
    declared: Collection[Any],
    guess_codes: bool,
    notes: list[Note],
) -> tuple[Any, ...]:
    """The labels of the categorical column `name` that are to be missing values.

    - A `declared` label is missing wherever it occurs.
    - A non-answer such as "Refused" is missing if only one sample has it. If both have it, it
      stays a level, as it does in R. `value_labels` has the words that nonprob's file gives to
      the column's codes.
    - With `guess_codes`, so is a code such as 99 that has no words.
    - A code, or a label such as "NA" that could be real, stays a level if the other sample has a
      large level that its own lacks. The two may be one level under two names.
    - A label that the formula names, as in ``I(x == "Refused")``, is left as it is.

    What was decided is added to `notes`.
    """
    variable = tables.variables[name]
    if variable.levels is None and not (value_labels or declared or _has_a_stray_end(variable)):
        return ()
    variable = variable.categorical()
    labels = variable.levels or ()
    words = [value_labels.get(label, label) for label in labels]
    told = (match_labels(labels, declared) >= 0) | (match_labels(words, declared) >= 0)
    worded = np.array([reason is not None for reason in non_answer_reasons(words)], bool)
    coded = np.array([guess_codes and is_missing_code(as_number(x) or 0) for x in words], bool)
    calls = fold(" ".join(f.code or "" for f in model.factors_using(name)))
    for level in np.flatnonzero(told | worded | coded):
        if re.search(rf"(?<![\w.]){re.escape(fold(str(labels[level])))}(?!\w)", calls):
            told[level] = worded[level] = coded[level] = False
    if not (told | worded | coded).any():
        return ()

    rows = np.flatnonzero(tables.weights[0]), np.flatnonzero(tables.weights[1])
    levels = Levels.of(Factor.column(name), variable.at(rows), tables, rows)
    guessed = levels.unmatched & (worded | (coded & _lie_apart(levels)))
    # Each sample's shares in the real levels that the other lacks.
    strays = levels.shares[:, levels.unmatched & ~guessed & ~told]
    for level in np.flatnonzero(guessed):
        other = int(levels.units[0, level] > 0)
        if (strays[other] > LARGE_SHARE).any() and could_be_real(words[level]):
            guessed[level] = False

    if kept := [labels[level] for level in np.flatnonzero(worded & levels.shared & ~told)]:
        notes.append(shared_non_answer_note(name, kept))
    missing = guessed | (told & levels.units.any(axis=0))
    found = tuple(labels[level] for level in np.flatnonzero(missing))
    if found:
        notes.append(non_answer_note(name, found, _where(levels, missing)))
    return found


def _lie_apart(levels: Levels) -> Bools:
    """Which levels are numbers that `likely_codes` suspects, as 9 beside 1 to 4 but not 1 to 8.

    Beside words alone, as "-99" is beside "Male" and "Female", every number lies apart.
    """
    numbers = np.array([as_number(label) for label in levels.labels], dtype=float)
    listed = ~np.isnan(numbers) & levels.units.any(axis=0)
    values, place = np.unique(numbers[listed], return_inverse=True)
    if np.isnan(numbers).any() and all(map(is_missing_code, values)):
        return listed
    counts = np.bincount(place, levels.units.sum(axis=0)[listed])
    return np.isin(numbers, likely_codes(values, counts))


def _has_a_stray_end(variable: Variable) -> bool:
    """Whether a numeric column's least or greatest value is a code that only one sample has."""
    for end in np.fmin, np.fmax:
        ends = [end.reduce(own, initial=np.nan) for own in variable.values]
        if ends[0] != ends[1] and is_missing_code(end(*ends)):
            return True
    return False


def _where(levels: Levels, marked: Bools) -> str:
    """In words, how many rows of each sample are in the `marked` levels."""
    tables, places = levels.tables, []
    for sample, name in enumerate(SAMPLES):
        if rows := tables.row_sizes(sample)[levels.rows_in(marked, sample)].sum():
            in_margins = sample == 1 and tables.margins_only
            places.append("in the margins" if in_margins else f"{counted(rows)} of {name}")
    return " and ".join(places)
