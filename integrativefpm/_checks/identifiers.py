"""Whether a column that ``.`` brought into a formula is an identifier, and not a covariate."""

import re

import numpy as np

from .._frames.variables import Variable
from .._messages import backticked
from .._typing import Floats
from ..errors import DataError

# Names such as "id", "resp_id", "caseid", "respondentId" and pandas' "Unnamed: 0".
_NAMED_AS_KEY = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key|index|seqno?|serial)$|^id[\W_]|^(case|resp\w*|hh|p|row|user)id$"
    r"|^unnamed)|[a-z]I[dD]$"
)
# A column with no more values than this is never taken for an identifier.
_FEW_VALUES = 20
# Labels are identifiers if each sample has this many for each of its rows.
_NEARLY_ALL_DISTINCT = 0.9
# They are also identifiers if they average under this many rows each. A column that is named as a
# key may be a household's or a school's, so it is allowed more.
_ROWS_A_LABEL, _ROWS_A_NAMED_LABEL, _ROWS_A_NAMED_NUMBER = 2, 10, 5
# Numbers are judged by this many of the first rows, which saves sorting a large column.
_FIRST_ROWS = 1000


def check_not_identifier(name: str, variable: Variable, copies: tuple[Floats, Floats]) -> None:
    """Refuse the column if it has a label for nearly every row, or whole numbers that are keys.

    `copies` has the number of rows that each value stands for, in each sample.
    """
    named = bool(_NAMED_AS_KEY.search(name))
    if variable.levels is not None:
        caught = _labels_are_keys(variable, copies, named)
    else:
        caught = _numbers_are_keys(variable, copies, named)
    if caught:
        term = backticked(name)
        raise DataError(
            f"'.' includes {name!r}, which looks like an identifier. Write '. - {term}', "
            f"or '. + {term}' if it really is a covariate."
        )


def _labels_are_keys(variable: Variable, copies: tuple[Floats, Floats], named: bool) -> bool:
    """Whether there are many labels, with very few rows each."""
    labels, rows = len(variable.levels or ()), np.array([own.sum() for own in copies])
    in_each = np.array([np.count_nonzero(np.bincount(codes)) for codes in variable.values])
    all_distinct = (in_each > _NEARLY_ALL_DISTINCT * rows).all()
    few_rows_each = labels > rows.sum() / (_ROWS_A_NAMED_LABEL if named else _ROWS_A_LABEL)
    return labels > _FEW_VALUES and bool(all_distinct or few_rows_each)


def _numbers_are_keys(variable: Variable, copies: tuple[Floats, Floats], named: bool) -> bool:
    """Whether whole numbers are keys.

    In a column that is `named` as a key they need only be mostly distinct. Otherwise they must
    increase from row to row, or be a range of numbers in which each occurs once.
    """
    samples = [i for i in (0, 1) if len(variable.values[i]) > _FEW_VALUES]
    heads = [variable.values[i][:_FIRST_ROWS] for i in samples]
    if not heads or heads[0][0] % 1 or any((head % 1).any() for head in heads):
        return False
    if named:
        rows = [copies[i][:_FIRST_ROWS].sum() for i in samples]
        pairs = zip(heads, rows, strict=True)
        return all(len(np.unique(head)) > count / _ROWS_A_NAMED_NUMBER for head, count in pairs)
    if any((own > 1).any() for own in copies):  # a number with copies is in several rows
        return False
    return all((np.diff(head) > 0).all() for head in heads) or all(
        np.ptp(values) == len(values) - 1 == len(np.unique(values)) - 1 > _FEW_VALUES
        for values in variable.values
    )
