"""The tables that a `Weighted` returns: a row for each subgroup, or for each level within it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._inference import domains
from .._inference.domains import THIN, Figures
from .._messages import Note, issue, listing
from .._samples.answers import Levels
from .._typing import Bools, Floats, Ints
from .variance import Calibration

# Subgroups are estimated a few at a time, since their covariance grows with the square.
_MOST_FIGURES = 600
# A quantile is thin with fewer effective rows than this beyond it.
_FEW_BEYOND = 5


def table(
    calibration: Calibration,
    groups: Levels,
    figures: Callable[[Ints], Figures],
    alpha: float,
    inner: pd.Index | None = None,
) -> pd.DataFrame:
    """The `figures` of each subgroup, which has one, or one for each entry of `inner`."""
    each = 1 if inner is None else len(inner)
    step, parts = max(_MOST_FIGURES // each, 1), []
    for start in range(0, len(groups.index), step):
        inside = (groups.codes >= start) & (groups.codes < start + step)
        codes = np.where(inside, groups.codes - start, -1)
        found, effective = figures(codes), domains.bases(calibration, codes)[1].repeat(each)
        limits = domains.interval(found, effective, calibration.degrees, alpha)
        parts.append([found.est, found.se, *limits, found.thin(effective)])
    *numbers, thin = np.hstack(parts)
    return _frame(calibration, groups, inner, np.array(numbers), thin > 0)


def quantiles(
    calibration: Calibration, groups: Levels, y: Floats, q: Floats, alpha: float
) -> pd.DataFrame:
    rows = [np.flatnonzero(groups.codes == group) for group in range(len(groups.index))]
    numbers = np.hstack([domains.quantiles(calibration, own, y, q, alpha) for own in rows])
    effective = domains.bases(calibration, groups.codes)[1][:, None]
    thin = (effective < THIN) | (effective * np.minimum(q, 1 - q) < _FEW_BEYOND)
    return _frame(calibration, groups, pd.Index(q, name="q"), numbers, thin.ravel())


def _frame(
    calibration: Calibration, groups: Levels, inner: pd.Index | None, numbers: Floats, thin: Bools
) -> pd.DataFrame:
    """The one group of everyone has an index without a name, which `inner` then replaces."""
    index, count = groups.index, len(groups.index)
    each = len(thin) // count
    warn_if_thin(index[thin.reshape(count, each).any(axis=1)])
    if inner is not None and index.names != [None]:
        outer = [index.get_level_values(level).repeat(each) for level in range(index.nlevels)]
        index = pd.MultiIndex.from_arrays([*outer, inner[np.tile(np.arange(each), count)]])
    elif inner is not None:
        index = inner
    columns = dict(zip(["est", "se", "ci_low", "ci_high"], numbers, strict=True))
    rows = domains.bases(calibration, groups.codes)[0].repeat(each)
    return pd.DataFrame(columns | {"n": rows, "thin": thin}, index)


def warn_if_thin(index: pd.Index) -> None:
    if len(index):
        text = "With so few effective rows or events, these have unreliable intervals"
        issue([Note(f"{text}: {listing(index)}.", serious=True)])
