"""Calibration weights for the non-probability sample (YKS section 2.3.3)."""

from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ..cells import Cells, Rank
from ..fit import Equation, Fit, WeightRule
from ..linalg import take
from ..outcome import OutcomeModel
from .calibrate import WeightFunction
from .propensity import calibrate_where_possible, require

# Standardised predictions with less variance than this differ only by rounding.
_CONSTANT = 1e-20


def to_totals(cells: Cells, rank: Rank, raking: bool) -> Fit:
    """The raking or linear weights, from equal ones, that give ``Σ_B w x = Σ_A d x``.

    This is the paper's constraint (i). If there are none, the error names the columns at fault.
    """
    equal = cells.population / cells.counts.sum()
    function = WeightFunction("raking" if raking else "linear", equal)
    found = calibrate_where_possible(cells, rank.kept, function, rank.unsupported)
    coefs = require(cells, found, "the calibration")
    return at_rule(cells, WeightRule(function.method, coefs, equal))


def at_rule(cells: Cells, rule: WeightRule) -> Fit:
    """The raking or linear weights that these coefficients give, with their equation."""
    columns, values = rule.coefs
    weights, slope = WeightFunction(rule.form, rule.start)(take(cells.x_nonprob, columns) @ values)
    equation = Equation(
        columns,
        {"weights": (cells.counts * slope, None)},
        nonprob=weights,
        prob=-np.ones_like(cells.design_weights),
        weight_slope=slope,
    )
    return Fit({"weights": equation}, weights, own_size=True, smoother=(columns, slope), rule=rule)


def to_model(cells: Cells, model: OutcomeModel) -> Fit:
    """The weights ``a + b m`` that give the population's size, and its total of the predictions m.

    This is the paper's constraint (ii), or model calibration.
    """
    counts, d = cells.counts, cells.design_weights
    centre = counts @ model.means[0] / counts.sum()
    nonprob, prob = model.means[0] - centre, model.means[1] - centre
    squares = counts @ nonprob**2
    slope = None if squares < _CONSTANT * counts.sum() else float(d @ prob / squares)
    return at_line(cells, model, centre, cells.population / counts.sum(), slope)


def at_line(cells: Cells, model: OutcomeModel, centre: float, a: float, b: float | None) -> Fit:
    """The weights ``a + b (m - centre)``, where m is the model's prediction, with their equations.

    There is one equation for the population size, one for the total of m, and the model's own.
    If m is constant, b is None and only the first remains.
    """
    counts, d = cells.counts, cells.design_weights
    ones, intercept = np.ones_like(counts), np.zeros(1, dtype=int)
    nonprob, prob = model.means[0] - centre, model.means[1] - centre
    constant, slope = b is None, b or 0.0
    weights: Floats = a + slope * nonprob
    through_beta = slope * model.slopes[0]
    size = Equation(
        intercept,
        {"a": (counts, None), "b": (counts * nonprob, None), "beta": (counts * through_beta, None)},
        nonprob=weights,
        prob=-np.ones_like(d),
        weight_slope=ones,
    )
    total = Equation(
        intercept,
        {
            "a": (counts * nonprob, None),
            "b": (counts * nonprob**2, None),
            "beta": (
                counts * (through_beta * nonprob + weights * model.slopes[0]),
                -d * model.slopes[1],
            ),
        },
        nonprob=weights * nonprob,
        prob=-prob,
        weight_slope=nonprob,
    )
    beta = replace(model.equation(cells, ones), weight_slope=through_beta, mean_slope=None)
    return Fit(
        {"a": size} if constant else {"a": size, "b": total, "beta": beta},
        weights,
        own_size=True,
        beta=model.beta,
        smoother=(model.free, model.slopes[0]),
        notes=model.notes,
    )
