"""The arguments `overall` and `known`: figures from elsewhere that the areas must agree with."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._formulas.parsing import parse
from .._frames.columns import Columns
from .._frames.labels import as_number, as_truth, match_labels
from .._frames.variables import Variable
from .._messages import Note, backticked, listing
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.losses import BINOMIAL, GAUSSIAN
from .._typing import Floats
from ..errors import DataError
from .area_tables import Areas


@dataclass(frozen=True, eq=False)
class KnownColumn:
    """A two-valued column of nonprob, or an expression, whose share is known in each area."""

    factor: Factor
    shares: pd.Series  # indexed by the areas' labels

    def values(self, columns: Mapping[str, Variable]) -> Floats:
        """Each row's value as 0 or 1. `columns` has nonprob's columns, on the rows in use.

        It raises `DataError` unless the values are 0 and 1, or words for no and yes.
        """
        name = self.factor.label
        variable = evaluate(self.factor, columns).categorical()
        used, codes = np.unique(variable.values[0], return_inverse=True)
        labels = [(variable.levels or ())[code] for code in used if code >= 0]
        meanings = [as_number(x) if as_truth(x) is None else as_truth(x) for x in labels]
        if len(used) == 2 and set(meanings) == {0, 1}:
            return np.array(meanings, dtype=float)[codes]
        if len(labels) < 2:
            raise DataError(f"known has {name!r}, which has only one value in nonprob.")
        example = f"I({name if self.factor.code else backticked(name)} == {labels[-1]!r})"
        raise DataError(
            f"known needs a column of 0 and 1, or of yes and no, but {name!r} has "
            f"{listing(labels)}. Say whose share is known, as in known={{{example!r}: shares}}."
        )


def known_factors(known: Any, nonprob: Columns) -> list[Factor]:
    """The keys of `known`, each a column of nonprob or an expression such as ``I(vote == 'A')``."""
    if known is None:
        return []
    if not (isinstance(known, Mapping) and known and all(isinstance(key, str) for key in known)):
        raise DataError(
            "known must be a dict from a column of nonprob to its share in each area, such as "
            "{'voted': turnout}, where turnout is a Series indexed by area."
        )
    factors: list[Factor] = []
    for key in known:
        if nonprob.candidates(key) or not re.search(r"[(=<>]", key):
            factor = Factor.column(nonprob.find(key))
        else:
            text = key if key.startswith("I(") and key.count("(") == 1 else f"I({key})"
            (factor,) = parse(f"{text} ~ 1", None, [], nonprob, frozenset()).outcomes
        if factor in factors:
            raise DataError(f"known has {factor.label!r} twice. Keep one.")
        factors.append(factor)
    return factors


def known_shares(
    key: str, given: Any, areas: Areas, area_data: pd.DataFrame, notes: list[Note]
) -> pd.Series:
    """The known share of the column `key` in each populated area, indexed by the areas' labels.

    `given` is ``known[key]``: a Series or dict by area, or the name of a column of `area_data`.
    """
    what = f"known[{key!r}]"
    if isinstance(given, str) and len(area_data.columns):
        shares = area_data[Columns(area_data, "area_data").find(given)]
    elif isinstance(given, pd.Series | Mapping) and len(given):
        shares = areas.aligned(pd.Series(given).to_frame(), what, notes).iloc[:, 0]
    else:
        raise DataError(
            f"{what} must be a Series or dict of shares by area, or the name of a column of "
            f"area_data, not {given!r:.60}."
        )
    return _checked_shares(what, shares.iloc[areas.populated])


def _checked_shares(what: str, shares: pd.Series) -> pd.Series:
    """The shares as numbers, each of which must lie strictly between 0 and 1."""
    numbers = pd.to_numeric(shares, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    looks_like_percent = (numbers > 1).any() and not ((numbers < 0) | (numbers > 100)).any()
    faults = (
        (np.isnan(numbers), "is missing or not a number", "Give a share for every area."),
        (
            (numbers < 0) | (numbers > 1),
            "is not between 0 and 1",
            "If these are percentages, divide them by 100."
            if looks_like_percent
            else "Give shares.",
        ),
        (
            (numbers == 0) | (numbers == 1),
            "is exactly 0 or 1",
            "No shift of the log odds reaches that. If it is right, give a share just inside, such "
            "as 0.001 or 0.999.",
        ),
    )
    for where, fault, fix in faults:
        if where.any():
            raise DataError(f"{what} {fault} for {listing(shares.index[where])}. {fix}")
    return pd.Series(numbers, shares.index)


def read_overall(overall: Any, outcomes: Sequence[Samples]) -> list[tuple[float, float] | None]:
    """For each outcome, the population mean that its areas must add up to, and its standard error.

    Both are on the model's scale, as `Samples.y` is. An outcome that has no such figure gets None.
    """
    names = [samples.name for samples in outcomes]
    if overall is None:
        return [None] * len(names)
    if isinstance(overall, Result):
        overall = {overall.outcome: overall}
    if isinstance(overall, pd.DataFrame) and {"est", "se"} <= set(overall.columns):
        overall = dict(overall.iterrows())
    if isinstance(overall, pd.Series):
        overall = overall.to_dict()
    if not isinstance(overall, Mapping):
        if len(names) > 1:
            raise DataError(
                f"With several outcomes, overall must say whose mean it is: {{{names[0]!r}: ...}}."
            )
        overall = {names[0]: overall}
    # An expression may be spaced differently in two formulas.
    places = match_labels(*([str(x).replace(" ", "") for x in own] for own in (overall, names)))
    # The results of one call may cover other outcomes too, but in a dict each key must be used.
    if not (places >= 0).any() or (isinstance(overall, dict) and (places < 0).any()):
        others = listing(key for key, place in zip(overall, places, strict=True) if place < 0)
        raise DataError(
            f"overall is for {others or 'nothing'}, but the formula has {listing(names)}. Give the "
            "mean of the same outcome. If only its name differs, pass (result.est, result.se)."
        )
    given = dict(zip(places.tolist(), overall.values(), strict=True))
    return [
        _on_model_scale(given[place], samples) if place in given else None
        for place, samples in enumerate(outcomes)
    ]


def _on_model_scale(given: Any, samples: Samples) -> tuple[float, float]:
    """One outcome's overall mean and standard error, checked against its range."""
    if hasattr(given, "est") and hasattr(given, "se"):
        given = given.est, given.se
    pair = given if isinstance(given, tuple | list) else (given, 0.0)
    are_numbers = all(isinstance(x, Real) and math.isfinite(x) for x in pair)
    if len(pair) != 2 or not are_numbers or pair[1] < 0 or isinstance(given, bool):
        raise DataError(
            f"overall must be the population mean of {samples.name}, a pair (mean, standard error) "
            f"or a Result, not {given!r:.60}."
        )
    mean, family = (pair[0] - samples.y_offset) / samples.y_scale, samples.cells.family
    if family is BINOMIAL and not 0 < mean < 1:
        low, high = samples.y_offset, samples.y_offset + samples.y_scale
        hint = " If it is a percentage, divide it by 100." if high == 1 < pair[0] < 100 else ""
        raise DataError(
            f"overall is {pair[0]:g}, but the mean of {samples.name} must lie strictly between "
            f"{low:g} and {high:g}.{hint}"
        )
    if family is not GAUSSIAN and mean <= 0:
        raise DataError(f"overall is {pair[0]:g}, but the mean of {samples.name} must be above 0.")
    return float(mean), float(pair[1] / samples.y_scale)
