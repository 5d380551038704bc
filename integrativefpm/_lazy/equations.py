"""An estimator's equations at given coefficients, on any block of rows."""

from dataclasses import dataclass, replace

import numpy as np

from .._solvers import joint
from .._solvers.calibration import targets as calibrate
from .._solvers.cells import Cells
from .._solvers.fit import Coefficients, Fit, WeightRule
from .._solvers.losses import GAUSSIAN, Family
from .._solvers.outcome import predict
from .._typing import Floats, Ints

_INTERCEPT = np.zeros(1, dtype=int)


@dataclass(frozen=True, eq=False)
class Equations:
    """An estimator's coefficients, and what is needed to evaluate its equations on any rows.

    The equations have their names in the `Fit`. `integrative_fpm` has "alpha" and "beta". Linear
    and raking calibration have "weights", and a `rule`. Model calibration, whose weights are
    ``a + b m``, has "a", "b" and "beta".
    """

    coefs: dict[str, Coefficients]
    moving: dict[str, Ints]  # each equation's columns: all but those that separate the outcome
    family: Family
    joint: bool = False  # whether the sampling score balances m'x, and not x
    rule: WeightRule | None = None

    @classmethod
    def of(cls, cells: Cells, fit: Fit) -> "Equations":
        """The equations that a `fit` of `integrative_fpm` or `calibration` solved on `cells`."""
        moving = {name: equation.columns for name, equation in fit.equations.items()}
        if fit.beta is None:
            assert fit.rule is not None
            return cls({"weights": fit.rule.coefs}, moving, cells.family, rule=fit.rule)
        assert fit.smoother is not None and fit.weights is not None
        model = predict(cells, fit.beta, fit.smoother[0])
        if fit.alpha and fit.means:
            # The refit turns to a linear model where the family's own has no solution.
            family = cells.family if np.allclose(model.means[0], fit.means[0]) else GAUSSIAN
            coupled = "beta" in fit.equations["alpha"].slopes
            return cls({"alpha": fit.alpha, "beta": fit.beta}, moving, family, coupled)
        # A `Fit` does not keep a and b, but its weights lie exactly on that line.
        line = np.polyfit(model.means[0], fit.weights, 1) if "b" in moving else [0, fit.weights[0]]
        b, a = (Coefficients(_INTERCEPT, np.array([value], dtype=float)) for value in line)
        return cls({"a": a, "b": b, "beta": fit.beta}, moving, cells.family)

    def at(self, cells: Cells) -> Fit:
        """The `Fit` that these coefficients give on `cells`, without solving anything.

        It has each row's weight, prediction and terms in the estimating equations.
        """
        coefs, cells = self.coefs, replace(cells, family=self.family)
        if self.rule:
            return calibrate.at_rule(cells, replace(self.rule, coefs=coefs["weights"]))
        model = predict(cells, coefs["beta"], self.moving.get("beta", _INTERCEPT))
        if "alpha" in coefs:
            return joint.at_coefficients(cells, coefs["alpha"], model, self.joint)
        slope = coefs["b"].values[0] if "b" in self.moving else None
        return calibrate.at_line(cells, model, 0.0, coefs["a"].values[0], slope)

    def moved(self, step: Floats) -> "Equations":
        """The equations after a `step`, which has an entry for each moving coefficient."""
        coefs = dict(self.coefs)
        for name, part in self.split(step).items():
            columns, values = coefs[name].columns, coefs[name].values.copy()
            values[np.searchsorted(columns, self.moving[name])] += part
            coefs[name] = Coefficients(columns, values)
        return replace(self, coefs=coefs)

    def split(self, stacked: Floats) -> dict[str, Floats]:
        """Each equation's part of an array that has a row for each moving coefficient."""
        ends = np.cumsum([len(columns) for columns in self.moving.values()])
        return dict(zip(self.moving, np.split(stacked, ends[:-1]), strict=True))
