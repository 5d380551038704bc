"""Where the population lies and the non-probability sample does not, from the covariates alone."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from .._formulas.encoding import Values
from .._messages import Note, listing
from .._solvers.cells import Cells, rank
from .._solvers.faults import name_faults
from .._typing import Floats

# By label, the values of each numeric covariate in nonprob and in prob.
_Numeric = Mapping[str, tuple[Floats, Floats]]

# The check of rank is cubic in the columns, so a wider matrix is checked only after selection.
_WIDEST = 400
# By chance, n rows leave about 1/n of a population beyond each end, and log(n)/n in their widest
# gap. A warning needs `_TIMES_CHANCE` / n, and at least `_LEAST_SHARE` of the population.
_LEAST_SHARE, _TIMES_CHANCE = 0.05, 15
# A covariate is first tried on `_FEW_ROWS` rows and then on `_MANY_ROWS`, and is cleared if those
# leave no more than `_CLEARED_SHARE` uncovered. That saves sorting a million rows.
_FEW_ROWS, _MANY_ROWS, _CLEARED_SHARE = 400, 20_000, 0.03
# Combinations are checked for the pairs among this many factors, and in tables up to this size.
_MOST_FACTORS, _MOST_COMBINATIONS = 30, 10_000
# An empty combination counts only if it should have had this many rows. A fine table is empty in
# places by chance.
_EXPECTED_ROWS = 10
# Units are compared on about `_SPREAD_ROWS` rows of each sample, which must have `_LEAST_ROWS`.
_SPREAD_ROWS, _LEAST_ROWS = 200, 30
# Other units make nonprob's interquartile range this many times prob's. That can happen by chance
# in a mostly zero column, so its middle 90% must be `_WIDER_TAILS` times as wide too.
_WIDER_QUARTILES, _WIDER_TAILS = 8, 4


def worrying_share(rows: float) -> float:
    """The least uncovered share of the population that gets a warning, with this many rows."""
    return max(_LEAST_SHARE, _TIMES_CHANCE / rows)


def support_notes(cells: Cells, values: Values, margins_only: bool) -> list[Note]:
    """Notes on the parts of the population that nonprob cannot speak for.

    They name collinear columns, cells that nonprob lacks, covariates that seem to be in other
    units, and the largest uncovered share. `values` has the factors' values on the cells.
    """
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
            notes.append(Note(text, serious=True, kind="unsupported"))
    return notes if margins_only else notes + overlap_notes(cells, values)


def overlap_notes(cells: Cells, values: Values) -> list[Note]:
    """Warnings on covariates that seem to be in other units, and on the largest uncovered share.

    Of `cells`, only the counts and the design weights are read.
    """
    if len(cells.counts) < 2:
        return []
    notes = []
    numeric = {f.label: v.values for f, v in values.items() if v.levels is None and not v.parts}
    if wider := _much_wider(numeric):
        text = (
            f"{listing(wider)} spreads over eight times as widely in nonprob as in prob. Check "
            "that both samples use the same units."
        )
        notes.append(Note(text, serious=True, kind="units"))
    gaps = [*_uncovered_ranges(cells, numeric), *_uncovered_combinations(cells, values)]
    share, where = max(gaps, default=(0.0, ""))
    if share > worrying_share(float(cells.counts.sum())):
        notes.append(overlap_note(share, where))
    return notes


def aliased_note(cells: Cells, columns: np.ndarray) -> Note:
    """That these design columns were left out, because the earlier ones determine them."""
    text = f"Left out as constant, duplicated or collinear: {cells.named(columns)}."
    return Note(text, kind="aliased")


def overlap_note(share: float, where: str) -> Note:
    """That nonprob has no one like this `share` of the population; `where` says which part."""
    return Note(
        f"Poor overlap: {share:.0%} of the population lies where nonprob has no one, {where}. "
        "There the estimate is an extrapolation, whose risk the interval does not include.",
        serious=True,
        kind="overlap",
    )


def _thinned(values: np.ndarray, rows: int) -> np.ndarray:
    """At most `rows` of the values, evenly spaced."""
    return values[:: 1 + len(values) // rows]


def _much_wider(numeric: _Numeric) -> list[str]:
    """The covariates that are far more spread out in nonprob than in prob, as if in other units.

    The reverse mistake shows as poor overlap. This one would not show at all.
    """
    ranges = []
    for sample in (0, 1):
        few = [_thinned(pair[sample], _SPREAD_ROWS) for pair in numeric.values()]
        if not few or len(few[0]) < _LEAST_ROWS:
            return []
        points = np.sort(few, axis=1)
        cut = points.shape[1] // np.array([4, 20])  # a quarter from each end, and a twentieth
        ranges.append(points[:, -cut] - points[:, cut])
    wider = (ranges[1] > 0) & (ranges[0] > [_WIDER_QUARTILES, _WIDER_TAILS] * ranges[1])
    return [label for label, flags in zip(numeric, wider, strict=True) if flags.all()]


def _uncovered(nonprob: Floats, prob: Floats, design_weights: Floats) -> Floats:
    """For each covariate, the population's share beyond nonprob's range or in its widest gap.

    `nonprob` and `prob` are (covariates, rows) values.
    """
    points = np.sort(nonprob, axis=1)
    below = np.diff(points, axis=1).argmax(axis=1)[:, None]
    slack = 1e-9 * (1 + np.abs(points[:, [0, -1]]).max(axis=1, keepdims=True))
    low, high = (np.take_along_axis(points, below + side, axis=1) for side in (0, 1))
    outside = (prob < points[:, :1] - slack) | (prob > points[:, -1:] + slack)
    between = (prob > low + slack) & (prob < high - slack)
    return (outside | between) @ design_weights / design_weights.sum()


def _uncovered_ranges(cells: Cells, numeric: _Numeric) -> Iterator[tuple[float, str]]:
    """The uncovered share, and where it is, for each numeric covariate that a trial suspects."""
    if not numeric:
        return
    weights = _thinned(cells.design_weights, _MANY_ROWS)
    few = np.array([_thinned(nonprob, _FEW_ROWS) for nonprob, _ in numeric.values()])
    prob = np.array([_thinned(own, _MANY_ROWS) for _, own in numeric.values()])
    labels = list(numeric)
    for place in np.flatnonzero(_uncovered(few, prob, weights) > _CLEARED_SHARE):
        nonprob, own = numeric[labels[place]][0], prob[[place]]
        many = _thinned(nonprob, _MANY_ROWS)
        if len(many) == len(nonprob) or _uncovered(many[None], own, weights)[0] > _CLEARED_SHARE:
            yield _uncovered(nonprob[None], own, weights)[0], f"in {labels[place]}"


def _uncovered_combinations(cells: Cells, values: Values) -> Iterator[tuple[float, str]]:
    """For each pair of factors, the population's share in the combinations that nonprob lacks."""
    weights = _thinned(cells.design_weights, _MANY_ROWS)
    factors = [(f.label, v.levels, v.values) for f, v in values.items() if v.levels is not None]
    for first, second in combinations(factors[:_MOST_FACTORS], 2):
        (name, levels, codes), (other, other_levels, other_codes) = first, second
        width = len(other_levels)
        size = len(levels) * width
        if size > _MOST_COMBINATIONS:
            continue
        empty = np.bincount(codes[0] * width + other_codes[0], minlength=size) == 0
        if empty.any():
            in_prob = _thinned(codes[1], _MANY_ROWS) * width + _thinned(other_codes[1], _MANY_ROWS)
            shares = np.bincount(in_prob, weights, size) / weights.sum()
            shares *= empty & (shares * cells.counts.sum() > _EXPECTED_ROWS)
            row, column = divmod(int(shares.argmax()), width)
            example = listing([levels[row], other_levels[column]])
            yield shares.sum(), f"in {name} by {other}, such as {example}"
