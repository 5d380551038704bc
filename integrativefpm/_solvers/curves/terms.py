"""The terms that a formula of main effects lacks: curves, pairs, and unselected columns.

Curves and pairs are built from *features*: each numeric covariate's standardised rank, which keeps
outliers harmless, and each level's centred dummy.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Floats, Ints
from ..cells import Cells, Covariate
from ..linalg import take_rows
from .screening import Rows, ScreenedCells, pair_priorities, priorities, rank_covariates

# Ranks are interpolated between these quantiles, which is close enough and much faster than
# sorting.
_QUANTILES = np.linspace(0, 1, 25)
# Only a factor's commonest levels enter pairs. Rarer ones have too few rows to inform a pair.
_MOST_LEVELS = 30
# Polynomials up to this degree follow the bends of real covariates, such as age.
_DEGREES = 4
# The most covariates and features to build terms from, since the pairs grow with their square. The
# check, which runs with every fit, has the smaller limits.
_LIMITS, _QUICK_LIMITS = (60, 200), (10, 80)
# The check finds its quantiles from about this many of the reference's cells.
_QUICK_CELLS = 500

# The kinds of term. A curve's kind is its degree, from 1 up.
UNSELECTED, PAIR = -1, 0


@dataclass(frozen=True, eq=False)
class Terms:
    """A description of K terms and of the q features that they are built from. `matrices` builds
    them.
    """

    covariates: Ints  # (q,) which covariate each feature is of
    # For a numeric feature, points on the map from its value to itself; for a dummy, the level.
    maps: tuple[tuple[Floats, Floats] | int, ...]
    centres: Floats  # (q,)
    scales: Floats  # (q,)
    kinds: Ints  # (K,)
    first: Ints  # (K,) a feature, or the design column of an unselected term
    second: Ints  # (K,) the other feature of a pair

    def label(self, cells: Cells, term: int) -> str:
        """One term in words for a message, such as "a curve in age" or "age by sex"."""
        if self.kinds[term] == UNSELECTED:
            owners = [c.name for c in cells.covariates if self.first[term] in c.columns]
            return f"the unselected {':'.join(owners)}"
        first, second = (
            cells.covariates[self.covariates[own[term]]].name for own in (self.first, self.second)
        )
        return f"{first} by {second}" if self.kinds[term] == PAIR else f"a curve in {first}"


def _values(covariate: Covariate, rows: tuple[Rows, Rows]) -> Floats:
    """A covariate's values on the given cells of nonprob, followed by those of the reference."""
    return np.concatenate([covariate.values[0][rows[0]], covariate.values[1][rows[1]]])


def _feature(values: Floats, mapping: tuple[Floats, Floats] | int) -> Floats:
    """One feature of a covariate's `values`: a rank from -1 to 1, or a dummy that is -1 or 1.

    `mapping` has points to interpolate between for a rank, or else the dummy's level. A missing
    value gives NaN.
    """
    if isinstance(mapping, tuple):
        return np.interp(values, *mapping)
    return np.where(values < 0, np.nan, 2.0 * (values == mapping) - 1)


def _maps(
    covariate: Covariate, on: ScreenedCells, stride: int
) -> list[tuple[Floats, Floats] | int]:
    """The mappings that `_feature` needs for a covariate, from its distribution in the reference.

    A number has one, and a factor has one for each common level. Quantiles are read from every
    `stride`-th cell.
    """
    values, weights = covariate.values[1][on.rows[1]], np.abs(on.prob)
    if covariate.levels is not None:
        shares = np.bincount(values + 1, weights)[1:]
        common = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares), _MOST_LEVELS)]
        return common.tolist() if len(common) > 2 else common[1:].tolist()
    values, weights = values[::stride], weights[::stride]
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]  # NaN sorts last
    values, below = values[order], np.append(0, np.cumsum(weights[order]))
    if len(values) == 0 or values[0] == values[-1]:
        return []
    knots = values[np.searchsorted(below[1:], _QUANTILES * below[-1] * (1 - 1e-12))]
    knots = knots[np.append(True, knots[1:] > knots[:-1])]
    if len(knots) == 2 and not ((values > knots[0]) & (values < knots[1])).any():
        return [(knots, np.array([-1.0, 1.0]))]
    sides = below[np.searchsorted(values, knots)] + below[np.searchsorted(values, knots, "right")]
    return [(knots, sides / below[-1] - 1)]


def _legendre(rank: Floats, degree: int) -> Floats:
    """The Legendre polynomial of this degree in a rank from -1 to 1.

    It is scaled to unit variance, and then divided by ``degree - 1`` from degree 3 on, so that the
    ridge shrinks the higher degrees more.
    """
    square = rank * rank
    if degree == 1:
        value = rank
    elif degree == 2:
        value = (3 * square - 1) / 2
    elif degree == 3:
        value = (5 * square - 3) * rank / 2
    else:
        value = ((35 * square - 30) * square + 3) / 8
    return value * (float(np.sqrt(2 * degree + 1)) / max(degree - 1, 1))


def _likeliest(cells: Cells, on: ScreenedCells, quick: bool) -> Ints:
    """The positions of the covariates to build terms from.

    If there are many, only those with the highest priority are kept. With `quick` they must also
    stand out from chance.
    """
    sizes = np.array([min(len(own.levels or "1"), _MOST_LEVELS) for own in cells.covariates])
    covariates, features = _QUICK_LIMITS if quick else _LIMITS
    if len(sizes) <= covariates and sizes.sum() <= features:
        return np.arange(len(sizes))
    evidence, least = rank_covariates(cells, on), 1 if quick else 0
    order = np.argsort(-evidence, kind="stable")[:covariates]
    return np.sort(order[(np.cumsum(sizes[order]) <= features) & (evidence[order] >= least)])


def choose(
    cells: Cells, on: ScreenedCells, unselected: Ints, most: int, quick: bool = False
) -> tuple[Terms, Floats]:
    """Choose the curves, pairs and `unselected` columns to adjust for, up to `most` terms.

    If there are more, those likeliest to move the estimate are kept. Returns the terms, and the (q,
    cells) values of their features for `matrices` to reuse. `quick` is for the check: it uses fewer
    cells and fewer covariates.
    """
    owners, maps, columns = [], [], []
    stride = 1 + len(on.prob) // _QUICK_CELLS if quick else 1
    for place in _likeliest(cells, on, quick):
        covariate = cells.covariates[place]
        values = _values(covariate, on.rows)
        for mapping in _maps(covariate, on, stride):
            owners.append(place)
            maps.append(mapping)
            columns.append(_feature(values, mapping))
    split, owner = len(on.nonprob), np.array(owners, dtype=int)
    raw = np.array(columns).reshape(len(maps), split + len(on.prob))
    known, with_gaps = ~np.isnan(raw), raw
    if not known.all():
        raw = np.where(known, raw, 0)
    mass = np.maximum(known[:, split:] @ on.prob, 1e-300)
    centres = raw[:, split:] @ on.prob / mass
    variances = raw[:, split:] ** 2 @ on.prob / mass - centres**2
    knots = np.array([len(mapping[0]) if isinstance(mapping, tuple) else 0 for mapping in maps])
    scales = np.where(knots > 2, 1 / np.sqrt(np.maximum(variances, 1e-3)), 1.0)

    curved = [np.flatnonzero(knots > max(degree, 2)) for degree in range(1, _DEGREES + 1)]
    pairs = np.nonzero(owner[:, None] < owner)
    parts = [unselected, *curved, pairs[0]]
    kinds = np.repeat([UNSELECTED, *range(1, _DEGREES + 1), PAIR], [len(part) for part in parts])
    first = np.concatenate(parts)
    second = np.concatenate([np.zeros_like(unselected), *curved, pairs[1]])
    if len(kinds) > most:
        clear = 2 * np.log(len(kinds))
        nonprob, prob = take_rows(cells.x_nonprob, on.rows[0]), take_rows(cells.x_prob, on.rows[1])
        ranked = [priorities(nonprob.T[unselected], prob.T[unselected], on, clear)]
        # A covariate's curves are judged by its square alone. If all curves fit, all are kept.
        bend = np.full(len(maps), np.inf)
        if sum(map(len, curved)) > most / 2:
            bends = raw[curved[0]] ** 2
            bend[curved[0]] = priorities(bends[:, :split], bends[:, split:], on, clear)
        ranked += [bend[own] / max(degree, 1) for degree, own in enumerate(curved)]
        features = ((raw - centres[:, None]) * known).astype(np.float32)
        ranked.append(pair_priorities(features[:, :split], features[:, split:], on, clear)[pairs])
        kept = np.sort(np.argsort(-np.concatenate(ranked), kind="stable")[:most])
        kinds, first, second = kinds[kept], first[kept], second[kept]
    return Terms(owner, tuple(maps), centres, scales, kinds, first, second), with_gaps


def matrices(
    cells: Cells, terms: Terms, rows: tuple[Rows, Rows], prob: Floats, features: Any = None
) -> Floats:
    """The (K, cells) values of the terms on the cells `rows`: first nonprob's, then the
    reference's.

    If a term has missing values, it is centred among the cells that have it, using the design
    weights `prob`, and is 0 in the others. Pass the `features` that `choose` returned if it saw the
    same cells.
    """
    built = terms.kinds != UNSELECTED
    used = {*terms.first[built].tolist(), *terms.second[built].tolist()}
    if features is None:
        owners = [cells.covariates[place] for place in terms.covariates]
        features = {i: _feature(_values(owners[i], rows), terms.maps[i]) for i in used}
    scaled = {i: (features[i] - terms.centres[i]) * terms.scales[i] for i in used}
    split = len(cells.counts[rows[0]])
    values = np.empty((len(terms.kinds), split + len(prob)))
    listed = zip(
        values, terms.kinds.tolist(), terms.first.tolist(), terms.second.tolist(), strict=True
    )
    for row, kind, first, second in listed:
        if kind == UNSELECTED:
            row[:split], row[split:] = cells.x_nonprob[rows[0], first], cells.x_prob[rows[1], first]
        elif kind == PAIR:
            np.multiply(scaled[first], scaled[second], out=row)
        else:
            row[:] = _legendre(features[first], kind)
    for place in np.flatnonzero(np.isnan(values.sum(axis=1))):
        row, known = values[place], ~np.isnan(values[place])
        centre = np.nan_to_num(row[split:]) @ prob / max(known[split:] @ prob, 1e-300)
        row[:] = np.where(known, row - centre, 0)
    return values
