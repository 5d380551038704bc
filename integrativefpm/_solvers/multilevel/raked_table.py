"""Filling in a many-way table from its margins, by iterative proportional fitting."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Floats

_MOST_SWEEPS = 500
# The table has settled once a sweep changes no cell by more than this share of itself.
_SETTLED = 1e-9


def rake_table(seed: Floats, margins: Sequence[Floats]) -> Floats:
    """The table that has these margins and otherwise keeps the odds ratios of `seed`.

    Every array has the same number of axes. A margin has length 1 along the axes that it sums over,
    and so may the seed. Margins that contradict each other cannot all be met, so the caller
    compares them with `margin_of` the result.
    """
    table = np.broadcast_to(seed, np.broadcast_shapes(seed.shape, *(m.shape for m in margins)))
    for _ in range(_MOST_SWEEPS):
        before = table
        for margin in margins:
            current = margin_of(table, margin)
            table = table * np.divide(
                margin, current, out=np.zeros(margin.shape), where=current > 0
            )
        if (np.abs(table - before) <= _SETTLED * before).all():
            break
    return table


def margin_of(table: Floats, margin: Floats) -> Floats:
    """The table summed into the shape of `margin`."""
    summed = tuple(axis for axis, length in enumerate(margin.shape) if length == 1)
    return np.asarray(table.sum(axis=summed, keepdims=True))
