"""Tables whose rows are cells, with a count and the cell's proportion of ones."""

from dataclasses import replace

import numpy as np

from .._typing import Floats
from .samples import Samples


def is_counted(samples: Samples) -> bool:
    """Whether the user's `freq_weights` make some row stand for several."""
    summarised = samples.stands_for[0]
    rows = 1 if summarised is None else summarised[samples.nonprob_rows]
    return bool((samples.counts > np.ceil(rows)).any())


def split_proportions(samples: Samples, shares: Floats) -> tuple[Samples, Floats]:
    """Split each row into a row of its zeros and a row of its ones.

    `shares` has each row's proportion of ones. A part with a count of 0 is left out. Returns the
    new samples, and each new row's outcome.
    """
    ones = samples.counts * shares
    # A third of 3 rows is exactly 1, although the proportion was stored as 0.333...
    ones = np.where(np.abs(ones - ones.round()) < 1e-9 * samples.counts, ones.round(), ones)
    counts = np.column_stack([samples.counts - ones, ones])
    row, y = np.nonzero(counts)
    split = replace(
        samples,
        counts=counts[row, y],
        nonprob_cell=samples.nonprob_cell[row],
        nonprob_rows=samples.nonprob_rows[row],
        memo={},
    )
    return split, y.astype(float)
