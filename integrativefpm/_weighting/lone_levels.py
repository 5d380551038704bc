"""The variance that is hidden by levels with a single row, or a single cluster.

Calibration fits such a *lone* level exactly. Its residual is zero, so it seems to add no variance,
although its one answer stands for the whole level. A margin of thousands of counties can have
hundreds of them. As with lonely strata in a survey, they are taken to vary as the others do.
"""

import numpy as np
import pandas as pd

from .._checks.weighting_doubts import lone_levels_note
from .._inference.influence import unsampled
from .._messages import Note
from .._samples.samples import Samples
from .._typing import Floats, Ints

# Fewer lone levels than this lie in few subgroups, so one factor for every estimate would not suit.
# If they have much weight, they get the warning on lone rows instead.
_MANY_LONE_LEVELS = 10
# If the residuals show this share of the variance, the standard errors are within 5%.
_ENOUGH_SHOWN = 0.9
# With under this share, or this many other levels, too little is shown to scale up from.
_LEAST_SHOWN, _LEAST_OTHER_LEVELS = 0.1, 10


def lone_level_factor(
    samples: Samples, weights: Floats, clusters: Ints | None
) -> tuple[float, list[Note]]:
    """The factor by which to multiply nonprob's variance, which is nearly always 1; and a warning.

    It looks at the covariate with the most levels. If all rows vary alike, the residuals of a level
    with n rows in m clusters show ``(1 - 1/m) / (1 - 1/n)²`` of its variance, after the correction
    for leverage. That is 0 for a lone level, and can be over 1 for others. The factor is the
    reciprocal of its average, with each level counted by its variance.

    `weights` are those of one unit in each cell. Without `clusters`, each unit is a cluster.
    """
    cells = samples.cells
    covariate = max(cells.covariates, key=lambda own: len(own.levels or ()), default=None)
    if covariate is None or len(covariate.levels or ()) < _MANY_LONE_LEVELS:
        return 1.0, []
    level = covariate.values[0].astype(int) + 1  # the rows with a gap count as one more level
    rows = units = np.bincount(level, cells.counts)
    if clusters is not None:
        pairs = pd.unique(clusters.astype(int) * len(rows) + level[samples.nonprob_cell])
        units = np.bincount(pairs % len(rows))
    lone, several = int(np.sum(units == 1)), units > 1
    if lone < _MANY_LONE_LEVELS:
        return 1.0, []
    variances = np.bincount(level, cells.counts * weights**2 * unsampled(weights))
    shown = variances[several] @ ((1 - 1 / units[several]) / (1 - 1 / rows[several]) ** 2)
    if shown >= _ENOUGH_SHOWN * variances.sum():
        return 1.0, []
    scalable = several.sum() >= _LEAST_OTHER_LEVELS and shown >= _LEAST_SHOWN * variances.sum()
    factor = float(variances.sum() / shown) if scalable else None
    return factor or 1.0, [lone_levels_note(covariate.name, lone, clusters is not None, factor)]
