"""Warnings that the formula leaves out a column, or reads one, in a way that may surprise."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._formulas.parsing import Model
from .._frames.columns import Columns
from .._frames.variables import Variable
from .._messages import Note, fold

# With two codes, a number and a category give the same model.
_LEAST_CODES = 3


def left_out_of_dot_notes(
    model: Model, nonprob: Columns, prob: Columns, design_columns: frozenset[str]
) -> list[Note]:
    """Notes on the columns that a user may think ``.`` includes.

    One kind describes the reference's design, such as a stratum. The other has nearly the same
    name in the two tables, as ``age_group`` and ``AgeGroup`` have.
    """
    used = {*model.variables, *(name for outcome in model.outcomes for name in outcome.variables)}
    only_in_prob = {_letters(name): name for name in prob.names if not nonprob.candidates(name)}
    notes = []
    for name in (name for name in nonprob.names if name not in used):
        twins = prob.candidates(name)
        if not design_columns.isdisjoint(twins):
            text = f"'.' leaves out the design column {name!r}. To adjust for it, name it."
            notes.append(Note(text, kind="left out of dot"))
        elif not twins and _letters(name) in only_in_prob:
            text = (
                f"'.' leaves out {name!r} in nonprob and {only_in_prob[_letters(name)]!r} in prob. "
                "If they are one covariate, give them one name."
            )
            notes.append(Note(text, serious=True, kind="left out of dot"))
    return notes


def labelled_number_notes(
    value_labels: Mapping[str, Any], variables: Mapping[str, Variable], bare: set[str]
) -> list[Note]:
    """Warnings on covariates that are taken as numbers, though their file labels every code.

    `value_labels` has the labels of nonprob's file, by column and code. `bare` are the columns
    that the formula names without any call around them.
    """
    notes = []
    for name in sorted(bare.intersection(value_labels)):
        values = variables[name].values[0]
        codes = set(pd.unique(values[~np.isnan(values)]))
        is_number = variables[name].levels is None
        if is_number and len(codes) >= _LEAST_CODES and codes <= set(value_labels[name]):
            text = (
                f"{name!r} is taken as a number, but its file labels every code. If they are "
                f"categories, write C({name})."
            )
            notes.append(Note(text, serious=True, kind="labelled number"))
    return notes


def _letters(name: str) -> str:
    """A column's name in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", fold(name))
