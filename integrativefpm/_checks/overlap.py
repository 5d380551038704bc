"""Where the population lies and the non-probability sample does not, from the covariates alone."""

from itertools import combinations

import numpy as np

from .._formulas.encoding import Values
from .._messages import Note, listing
from .._solvers.cells import Cells, rank
from .._solvers.faults import name_faults
from .._typing import Floats

# Rows looked at for gaps, and the widest matrix whose rank is checked whatever gets selected.
_SAMPLED_ROWS = 20_000
_WIDEST = 400


def worrying_share(rows: float) -> float:
    """An uncovered share of the population that chance would not leave with this many rows."""
    return max(0.05, 15 / rows)


def uncovered(nonprob: Floats, prob: Floats, design_weights: Floats) -> Floats:
    """The population's share beyond nonprob's range or in its widest gap, for (k, rows) values."""
    points = np.sort(nonprob, axis=1)
    below = np.diff(points, axis=1).argmax(axis=1)[:, None]
    slack = 1e-9 * (1 + np.abs(points[:, [0, -1]]).max(axis=1, keepdims=True))
    low, high = (np.take_along_axis(points, below + side, axis=1) for side in (0, 1))
    outside = (prob < points[:, :1] - slack) | (prob > points[:, -1:] + slack)
    between = (prob > low + slack) & (prob < high - slack)
    return (outside | between) @ design_weights / design_weights.sum()


def support_notes(cells: Cells, values: Values, margins_only: bool) -> list[Note]:
    """`values` are the factors on the cells."""
    notes = []
    width, rows = len(cells.names), float(cells.counts.sum())
    if width <= min(_WIDEST, rows / 2):
        found = rank(cells, np.arange(width))
        if len(found.aliased):
            notes.append(aliased_note(cells, found.aliased))
        if len(found.unsupported):
            text = (
                f"nonprob says nothing about {name_faults(cells, found.unsupported)}: it lacks a "
                "cell, or a term is constant there or fixed by others, but not so in the "
                "population. For those parts of the population the estimate is an extrapolation."
            )
            notes.append(Note(text, serious=True))
    if margins_only or len(cells.counts) < 2:
        return notes
    if wider := _much_wider(values):
        text = (
            f"{listing(wider)} spreads over eight times as widely in nonprob as in prob. Check "
            "that both samples use the same units."
        )
        notes.append(Note(text, serious=True))
    share, where = max(_gaps(cells, values), default=(0.0, ""))
    if share > worrying_share(rows):
        notes.append(overlap_note(share, where))
    return notes


def aliased_note(cells: Cells, columns: np.ndarray) -> Note:
    return Note(f"Left out as constant, duplicated or collinear: {cells.named(columns)}.")


def overlap_note(share: float, where: str) -> Note:
    return Note(
        f"Poor overlap: {share:.0%} of the population lies where nonprob has no one, {where}. "
        "There the estimate is an extrapolation, whose risk the interval does not include.",
        serious=True,
        kind="overlap",
    )


def _much_wider(values: Values) -> list[str]:
    """The reverse mistake in units shows as poor overlap; this one would not show at all."""
    numeric = {f.label: v.values for f, v in values.items() if v.levels is None and not v.parts}
    ranges = []
    for sample in (0, 1):
        few = [pair[sample][:: 1 + len(pair[sample]) // 200] for pair in numeric.values()]
        if not few or len(few[0]) < 30:
            return []
        points = np.sort(few, axis=1)
        # A mostly zero column's quartiles can differ by chance; other units move its tails too.
        tails = points.shape[1] // np.array([4, 20])
        ranges.append(points[:, -tails] - points[:, tails])
    wider = ((ranges[1] > 0) & (ranges[0] > [8, 4] * ranges[1])).all(axis=1)
    return [label for label, flagged in zip(numeric, wider, strict=True) if flagged]


def _gaps(cells: Cells, values: Values) -> list[tuple[float, str]]:
    step = 1 + len(cells.design_weights) // _SAMPLED_ROWS
    weights = cells.design_weights[::step]
    gaps, factors, numeric = [], [], []
    for factor, variable in values.items():
        nonprob, prob = variable.values[0], variable.values[1][::step]
        if variable.levels is not None:
            factors.append((factor.label, variable.levels, nonprob, prob))
        elif not variable.parts:
            numeric.append((factor.label, nonprob, prob))
    if numeric:
        # A few hundred rows clear nearly every covariate; only the others are sorted in full.
        few = np.array([nonprob[:: 1 + len(nonprob) // 400] for _, nonprob, _ in numeric])
        rough = uncovered(few, np.array([prob for _, _, prob in numeric]), weights)
        for place in np.flatnonzero(rough > 0.03):
            label, nonprob, prob = numeric[place]
            # Some thousands of rows clear most of the rest, and save sorting a million.
            thinned = nonprob[None, :: 1 + len(nonprob) // _SAMPLED_ROWS]
            if thinned.size < len(nonprob) and uncovered(thinned, prob[None], weights)[0] <= 0.03:
                continue
            gaps.append((uncovered(nonprob[None], prob[None], weights)[0], f"in {label}"))
    # Each level is in both samples, but a combination of two need not be. Only a combination
    # that should have had several rows counts: a fine table is empty in places by chance.
    for first, second in combinations(factors[:30], 2):
        width = len(second[1])
        size = len(first[1]) * width
        if size > 10_000:
            continue
        empty = np.bincount(first[2] * width + second[2], minlength=size) == 0
        if empty.any():
            shares = np.bincount(first[3] * width + second[3], weights, size) / weights.sum()
            shares *= empty & (shares * cells.counts.sum() > 10)
            worst = divmod(int(shares.argmax()), width)
            labels = listing([first[1][worst[0]], second[1][worst[1]]])
            gaps.append((shares.sum(), f"in {first[0]} by {second[0]}, such as {labels}"))
    return gaps
