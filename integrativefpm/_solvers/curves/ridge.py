"""A ridge regression of a fit's residuals on curves and pairs, which balances them approximately.

With weights ``e ∝ w - 1`` and the terms H made orthogonal to the fit's columns,
``c = (H'EH + Λ)⁻¹ H'E r``. The estimate moves by ``gap'c / N``, with ``gap = Σ_A d H - Σ_B w H``.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Floats, Ints
from ..cells import Cells
from ..fit import Equation, Fit, Ridge
from ..linalg import gram, take
from .terms import PAIR

# The grid of penalties for curves, and of the ratio of the pairs' penalty to the curves'.
_PENALTIES = np.geomspace(3, 3000, 13)
_RATIOS = (1.0, 10.0, 100.0)


@dataclass(frozen=True, eq=False)
class Residualised:
    """What the ridge regression needs: the K terms and the residuals, without their linear part.

    Both have had their least-squares fit on the formula's own columns subtracted.
    """

    nonprob: Floats  # (cells, K)
    prob: Floats  # (cells, K)
    residuals: Floats
    moments: Floats  # H'EH
    products: Floats  # H'E r


def regress(
    terms: Floats, x: tuple[Floats, Floats], residuals: Floats, weights: Floats
) -> Residualised:
    """Subtract from `terms` and `residuals` their weighted least-squares fit on the columns `x`.

    The fit is made in nonprob, and the same combination is subtracted in the reference. `terms` is
    (K, cells), with nonprob's cells first, and is changed in place. `x` has both samples' matrices.
    """
    nonprob, prob = terms[:, : len(weights)].T, terms[:, len(weights) :].T
    moments = gram(x[0], weights)
    moments.flat[:: len(moments) + 1] += 1e-12 * moments[0, 0]  # a sample of rows may alias some
    sums = np.column_stack([gram(x[0], weights, nonprob), (weights * residuals) @ x[0]])
    fitted = np.linalg.solve(moments, sums)
    nonprob -= (fitted[:, :-1].T @ x[0].T).T
    prob -= (fitted[:, :-1].T @ x[1].T).T
    residuals = residuals - x[0] @ fitted[:, -1]
    return Residualised(
        nonprob, prob, residuals, gram(nonprob, weights), (weights * residuals) @ nonprob
    )


def penalties(found: Residualised, kinds: Ints, squares: float, noise: Floats) -> Floats:
    """The ridge penalty of each term, chosen for the least approximate leave-one-out error.

    All curves share one value, and all pairs another; `kinds` says which each term is. `squares` is
    the weighted sum of the rows' squared residuals. `noise` has, for each cell, the sum of squares
    of its rows' weighted residuals.
    """
    spread = gram(found.nonprob, noise) / max(squares, 1e-300)
    best, chosen = np.inf, np.full(len(kinds), _PENALTIES[-1])
    for ratio in _RATIOS if 0 < np.count_nonzero(kinds == PAIR) < len(kinds) else _RATIOS[1:2]:
        sizes = np.where(kinds == PAIR, ratio, 1.0)
        values, vectors = np.linalg.eigh(found.moments / np.sqrt(np.outer(sizes, sizes)))
        vectors /= np.sqrt(sizes)[:, None]
        inverse = 1 / (np.maximum(values, 0) + _PENALTIES[:, None])
        explained = (2 - values * inverse) * inverse @ (found.products @ vectors) ** 2
        optimism = inverse @ np.einsum("ij,ij->j", vectors, spread @ vectors)
        errors = np.maximum(squares - explained, 0) / np.maximum(1 - optimism, 1e-3) ** 2
        if errors.min() < best * (1 - 1e-9):
            best, chosen = errors.min(), sizes * _PENALTIES[errors.argmin()]
    return chosen


def excess(fit: Fit, cells: Cells) -> Floats:
    """``e``: the weights of the outcome model's equations, scaled to average 1."""
    weights = fit.equations["beta"].outcome
    assert weights is not None
    return weights * cells.counts.sum() / (cells.counts @ weights)


def regress_fit(cells: Cells, fit: Fit, terms: Floats) -> Residualised:
    """`regress` for a doubly robust fit, on all the cells."""
    assert fit.means is not None and fit.beta is not None
    x = take(cells.x_nonprob, fit.beta.columns), take(cells.x_prob, fit.beta.columns)
    return regress(terms, x, cells.y - fit.means[0], cells.counts * excess(fit, cells))


def with_ridge(cells: Cells, fit: Fit, found: Residualised, penalty: Floats) -> Fit:
    """The doubly robust `fit` with the ridge regression ``Hc`` added to its outcome model.

    The estimating equation for c is added too, so that the variance counts it.
    """
    assert fit.means is not None and fit.weights is not None
    e, (nonprob, prob) = excess(fit, cells), (found.nonprob, found.prob)
    inverse = np.linalg.inv(found.moments + np.diag(penalty))
    coefs = inverse @ found.products
    gap = cells.design_weights @ prob - (cells.counts * fit.weights) @ nonprob
    shifts = nonprob @ coefs, prob @ coefs
    in_beta = fit.equations["beta"].mean_slope
    assert in_beta is not None
    equation = Equation(
        np.arange(len(coefs)),
        {"curves": (-cells.counts * e, None), "beta": (-cells.counts * e * in_beta[0], None)},
        nonprob=e * (found.residuals - shifts[0]),
        outcome=e,
        mean_slope=(np.ones(len(nonprob)), np.ones(len(prob))),
        x=(nonprob, prob),
        ridge=penalty,
    )
    leverage = e * np.einsum("ij,ij->j", inverse @ nonprob.T, nonprob.T)
    ridge = Ridge(shifts, e * (nonprob @ (inverse @ gap)), leverage)
    return replace(fit, equations={**fit.equations, "curves": equation}, ridge=ridge)
