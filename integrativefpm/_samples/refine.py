"""Splitting the cells of nonprob, for a weight that depends on more than the covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._solvers.linalg import take_rows
from .._typing import Floats
from .samples import Samples, cell_sums


def refine(samples: Samples, values: Floats) -> tuple[Samples, Floats]:
    """Split each cell of nonprob until its rows also agree on `values`, such as base weights.

    `values` has one entry for each row in use. Returns the new samples, and each new cell's value.
    """
    cells = samples.cells
    if len(cells.counts) == len(values):
        return samples, values
    codes, distinct = pd.factorize(values)
    cell, keys = pd.factorize(samples.nonprob_cell * len(distinct) + codes)
    parent, code = np.divmod(keys, len(distinct))
    counts = cell_sums(cell, samples.counts, len(keys))
    finer = replace(
        cells,
        x_nonprob=take_rows(cells.x_nonprob, parent),
        counts=counts,
        y=cell_sums(cell, samples.counts * samples.y, len(keys)) / counts,
        covariates=tuple(
            replace(own, values=(own.values[0][parent], own.values[1])) for own in cells.covariates
        ),
    )
    filling = samples.filling
    if filling:
        filling = replace(filling, gaps=tuple((own[parent], prob) for own, prob in filling.gaps))
    refined = replace(samples, cells=finer, nonprob_cell=cell, filling=filling, memo={})
    return refined, distinct[code]
