"""Reading the columns that describe a survey design."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Columns
from .._frames.labels import tidy_label
from .._messages import Note, fold, listing, name_rows
from .._typing import Floats, Ints
from ..errors import DataError

# The end of the message for a design variable that has gaps.
_KEEP_ROWS = (
    "Every row needs one, even a row of weight 0: restore them from the survey's own file, or "
    "remove those rows if they are not part of the sample."
)


def choose(given: Any, choices: Iterable[str], option: str) -> str:
    """The one of `choices` that `given` spells, whatever its case, spaces or underscores."""

    def key(text: str) -> str:
        """The text in one case, with hyphens for its spaces and underscores."""
        return fold(text).replace("_", "-").replace(" ", "-")

    known = {key(choice): choice for choice in choices}
    if not isinstance(given, str) or key(given) not in known:
        shown = listing(known.values(), most=len(known))
        raise DataError(f"{option} cannot be {given!r}. The choices are {shown}.")
    return known[key(given)]


class DesignColumns:
    """Reads design variables from names or arrays, and records which columns they were.

    `notes` collects what the user should hear about the design.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self.columns = Columns(frame, "frame")
        self.index = frame.index
        self.used: set[str] = set()
        self.notes: list[Note] = []

    def weights(self, given: Any) -> Floats:
        """The design weights, from a column's name or from one value for each row."""
        weights, name = self.columns.weights(given)
        self.used.update([name] if name is not None else [])
        return weights

    def several(self, given: Any, role: str) -> list[pd.Series]:
        """The design variables in `given`: none, one, a list of them, or the columns of a matrix.

        Each Series is named as a message should call it, such as "strata column 'region'".
        """
        if given is None:
            return []
        if isinstance(given, pd.Index):
            given = given.tolist()
        if isinstance(given, pd.DataFrame):
            parts = [given.iloc[:, place] for place in range(given.shape[1])]
        elif isinstance(given, list | tuple):
            parts = list(given) if self._lists_variables(given) else [given]
        elif np.ndim(given) == 2:
            parts = list(np.asarray(given).T)
        else:
            parts = [given]
        if not parts:
            raise DataError(f"{role} is empty. Name at least one column, or leave it out.")
        found = []
        for place, part in enumerate(parts, 1):
            values, name = self.columns.vector(part, role)
            if name is not None:
                self.used.add(name)
                label = f"{role} column {name!r}"
            else:
                label = f"{role} column {place}" if len(parts) > 1 else role
            found.append(values.rename(label))
        return found

    def _lists_variables(self, given: list[Any] | tuple[Any, ...]) -> bool:
        """Whether a list holds names or arrays, rather than one value for each row."""
        if not all(isinstance(part, str) or np.ndim(part) == 1 for part in given):
            return False
        if len(given) != len(self.index) or not all(isinstance(part, str) for part in given):
            return True
        return len(set(given)) == len(given) and all(map(self.columns.candidates, given))


def renumber(keys: Ints) -> tuple[Ints, Ints]:
    """Renumber integer keys from 0 without gaps. Also returns the key behind each new number."""
    low, high = int(keys.min()), int(keys.max())
    if high - low > 4 * len(keys):
        return pd.factorize(keys)
    # Keys in a narrow range can be counted, which is several times faster than hashing them.
    offsets = keys - low if low else keys
    present = np.bincount(offsets) > 0
    return (np.cumsum(present) - 1).take(offsets), np.flatnonzero(present) + low


def number_groups(values: pd.Series) -> tuple[Ints, int]:
    """Number the groups that a column of labels forms: each row's number from 0, and how many."""
    try:
        numbers, labels = pd.factorize(values)
    except (TypeError, NotImplementedError) as error:
        raise DataError(
            f"{values.name} holds lists or other values that cannot be labels. Use numbers or text."
        ) from error
    missing = numbers < 0
    if labels.dtype.kind not in "iufbMm":
        texts = [str(label) for label in labels.tolist()]
        blank = [place for place, text in enumerate(texts) if not text.strip()]
        if blank:
            missing |= np.isin(numbers, blank)
        if len(set(texts)) < len(texts):
            twins = labels[pd.Index(texts).duplicated(keep=False)]
            raise DataError(
                f"{values.name} has the same label as a number and as text: {listing(twins)}. "
                "Convert the column to one type."
            )
        if not missing.any():
            tidy, labels = _spellings(str(values.name), texts)
            numbers = numbers if len(labels) == len(texts) else tidy[numbers]
    if missing.any():
        raise DataError(
            f"{values.name} has no label in {name_rows(values.index, missing)}. {_KEEP_ROWS}"
        )
    return numbers, len(labels)


def _spellings(name: str, texts: list[str]) -> tuple[Ints, pd.Index]:
    """Number the labels without their outer spaces, and refuse two that are otherwise alike.

    A cluster that is split in two by its spelling would shrink the variance.
    """
    tidy = [tidy_label(text) for text in texts]
    numbers, labels = pd.factorize(pd.Index(tidy, dtype=object))
    keys = pd.Index([text.lstrip("0") if text.isdecimal() else fold(text) for text in labels])
    if keys.has_duplicates:
        twins = labels[keys == keys[keys.duplicated()][0]]
        raise DataError(
            f"{name} has labels that differ only in case or leading zeros, such as "
            f"{listing(twins)}. Give each one spelling; if they do differ, number them instead."
        )
    return numbers, labels


def numbers(values: pd.Series) -> Floats:
    """A design variable as floats. Text and missing values are refused."""
    if values.dtype.kind not in "iufb":
        values = values.astype(object)
        other = values.notna().to_numpy() & ~values.map(pd.api.types.is_number).to_numpy(bool)
        if other.any():
            raise DataError(
                f"{values.name} is not numeric in {name_rows(values.index, other)}, such as "
                f"{listing(values[other].iloc[:3])}. Convert it with pandas.to_numeric."
            )
    result = values.to_numpy(dtype=float, na_value=np.nan)
    missing = np.isnan(result)
    if missing.any():
        raise DataError(
            f"{values.name} has no value in {name_rows(values.index, missing)}. {_KEEP_ROWS}"
        )
    return result
