"""Stacking blocks of a table, and finding which of their rows are equal."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._typing import Ints


def stack(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The frames one below another.

    A categorical column stays categorical even if the frames declare different levels.
    """
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    columns = {}
    for name in frames[0].columns:
        parts = [frame[name] for frame in frames]
        if any(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
            parts = [part.astype("category") for part in parts]
            labels = dict.fromkeys(label for part in parts for label in part.cat.categories)
            dtype = pd.CategoricalDtype(list(labels), all(part.cat.ordered for part in parts))
            parts = [part.cat.set_categories(dtype.categories, dtype.ordered) for part in parts]
        columns[name] = pd.concat(parts, ignore_index=True)
    return pd.DataFrame(columns, index=pd.RangeIndex(sum(map(len, frames))))


def distinct(keys: pd.DataFrame) -> tuple[Ints, Ints]:
    """Number the distinct rows in order of appearance. Missing values are equal to each other.

    Returns each row's number, and for each number the position of its first row.
    """
    key, span = np.zeros(len(keys), dtype=np.int64), 1
    for _, column in keys.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, labels = column.cat.codes.to_numpy(), column.cat.categories
        else:
            codes, labels = pd.factorize(column)
        if span * (len(labels) + 1) >= 2**62:  # renumber the keys so far, before they overflow
            key, span = pd.factorize(key)[0], len(keys)
        key *= len(labels) + 1
        key += codes
        span *= len(labels) + 1
    place, uniques = pd.factorize(key)
    first = np.empty(len(uniques), dtype=int)
    first[place[::-1]] = np.arange(len(keys))[::-1]  # backwards, so the first row is written last
    return place, first


def locate(known: pd.DataFrame, keys: pd.DataFrame) -> Ints:
    """For each row of `keys`, the position of the first equal row of `known`, or -1."""
    place, first = distinct(stack([known, keys[known.columns]]))
    found = first[place[len(known) :]]
    return np.where(found < len(known), found, -1)
