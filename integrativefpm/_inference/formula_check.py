"""The check: would curves, pairs or unselected terms move the estimate? It changes no number."""

import numpy as np

from .._messages import Note
from .._samples.samples import Samples
from .._solvers.curves import ridge
from .._solvers.curves import terms as curves
from .._solvers.curves.screening import Rows, ScreenedCells
from .._solvers.linalg import take_rows
from .._typing import Floats, Ints
from .influence import prob_covariance
from .means import Means

# It warns of a move that is over this share of the standard error, and this many of its own.
_MATTERS, _CLEAR = 0.5, 2.5
_MOST_TERMS = 36
MOST_ROWS = 50_000


def sample_cells(totals: Floats, most: int) -> tuple[Rows, Floats]:
    """About `most` cells, in proportion to their total weight, and the chance of each of those."""
    if len(totals) <= most:
        return slice(None), np.ones(len(totals))
    chances = np.minimum(np.abs(totals) * (most / np.abs(totals).sum()), 1)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(totals)) < chances)
    return rows, chances[rows]


def within_squares(samples: Samples) -> Floats:
    """Each cell's sum of squares of the outcome about its own mean."""
    if len(samples.y) == len(samples.cells.y):
        return np.zeros(len(samples.y))
    deviations = samples.y - samples.cells.y[samples.nonprob_cell]
    return samples.by_nonprob_cell(samples.counts * deviations**2)


def check(means: Means, columns: Ints, se: float, least_rows: int = 3000) -> list[Note]:
    """A warning, if the terms that a fit on `columns` lacks would clearly move its estimate."""
    samples, cells, fit = means.samples, means.samples.cells, means.fit
    if samples.margins_only or not cells.covariates or len(cells.counts) <= len(columns):
        return []
    # A sample of a large table keeps the cost a small share of the fit's.
    most = int(np.clip(len(cells.counts) // 16, least_rows, MOST_ROWS))
    (rows, chances), (prob_rows, prob_chances) = (
        sample_cells(totals, most) for totals in (cells.counts, cells.design_weights)
    )
    w, counts = means.effective_weights[rows], cells.counts[rows] / chances
    d = cells.design_weights[prob_rows] / prob_chances
    e = np.maximum(w - 1, 1e-3 * np.abs(w - 1).mean())
    e *= cells.counts[rows].sum() / (counts @ e)
    residuals = cells.y[rows] - (
        cells.y @ cells.counts / cells.counts.sum() if fit.means is None else fit.means[0][rows]
    )
    both = cells.both(columns)
    x = take_rows(both[0], rows), take_rows(both[1], prob_rows)
    if fit.means is None:
        residuals = ridge.regress(
            np.zeros((0, len(w) + len(d))), x, residuals, counts * e
        ).residuals

    # A gap's variance comes from joining, from the reference, and from sampling the cells.
    from_nonprob = counts * w * (w - 1) + (1 - chances) * (counts * w) ** 2
    from_sampling = (1 - prob_chances) * d**2
    squares = np.abs(from_nonprob).sum() + (d**2 / (cells.prob_counts[prob_rows])).sum()
    on = ScreenedCells((rows, prob_rows), counts * w, d, squares, counts * e * residuals)
    unselected = np.setdiff1d(np.arange(len(cells.names)), columns)
    terms, features = curves.choose(cells, on, unselected, _MOST_TERMS, quick=True)
    if len(terms.kinds) == 0:
        return []
    found = ridge.regress(
        curves.matrices(cells, terms, on.rows, d, features), x, residuals, counts * e
    )
    errors = counts * found.residuals**2 + within_squares(samples)[rows] / chances
    penalty = ridge.penalties(found, terms.kinds, e @ errors, e**2 * errors / chances)
    gap = d @ found.prob - on.nonprob @ found.nonprob
    coefs, reach = np.linalg.solve(
        found.moments + np.diag(penalty), np.array([found.products, gap]).T
    ).T
    moves = gap * coefs * samples.y_scale / samples.size
    move = moves.sum()
    if abs(move) <= _MATTERS * se + 1e-9 * samples.y_scale:
        return []

    in_prob = np.zeros(len(cells.design_weights))
    in_prob[prob_rows] = (found.prob @ coefs) / prob_chances
    variance = prob_covariance(samples, in_prob[samples.prob_cell, None]).item()
    variance += from_sampling @ (found.prob @ coefs) ** 2
    variance += np.abs(from_nonprob) @ (found.nonprob @ coefs) ** 2
    variance += (1 - chances) @ (counts * e * (found.nonprob @ reach) * found.residuals) ** 2
    if abs(move) <= _CLEAR * np.sqrt(max(variance, 0)) * samples.y_scale / samples.size:
        return []
    shares: dict[str, float] = {}
    for term, part in enumerate(moves / move):
        label = terms.label(cells, term)
        shares[label] = shares.get(label, 0) + part
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    named = [label for label in ranked[:4] if shares[label] >= 0.2 * shares[ranked[0]]]
    text = (
        f"The formula misses something. Adjusting for {', '.join(named)} and the like would move "
        f"the estimate of {samples.name} by about {move:+.3g}, or "
        f"{abs(move) / max(se, 1e-300):.1f} standard errors, which the interval does not allow "
        "for. Use integrative_fpm with flexible=True."
    )
    return [Note(text, serious=True)]
