"""The convex losses, each ``sum(weights * A(x'θ)) - target'θ`` for its own function A.

For an outcome family A is the cumulant, so A' is the mean and the target is ``Σ y x``.
"""

from abc import ABC, abstractmethod

import numpy as np

from .._stored.tree import FAMILIES as STORED_FAMILIES
from .._typing import Floats


def safe_exp(eta: Floats) -> Floats:
    """The exponential, with its argument capped at 300.

    A solver's wild trial step then gives a huge loss and is rejected, where an overflow would give
    NaN.
    """
    held = np.minimum(eta, 300.0)
    return np.exp(held, out=held)


def expit(eta: Floats) -> Floats:
    """The inverse of the logit: a probability from its log odds."""
    return 1 / (1 + safe_exp(-eta))


class Loss(ABC):
    """A(η) and its derivatives, elementwise."""

    name: str
    # How far a standardised coefficient may go in a penalised fit.
    bound = np.inf

    @abstractmethod
    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """A' and A''."""

    def gradient(self, eta: Floats) -> Floats:
        return self.derivatives(eta)[0]

    @abstractmethod
    def value(self, eta: Floats, gradient: Floats) -> Floats:
        """A, given A'."""

    @abstractmethod
    def intercept(self, mean_gradient: Floats) -> Floats:
        """The η at which A' has this value, or a finite stand-in where there is none."""


class Family(Loss):
    """An outcome model with its canonical link."""

    @abstractmethod
    def third(self, mean: Floats, slope: Floats) -> Floats:
        """The second derivative of the mean in η, from the `mean` m and its first derivative m'."""


class Gaussian(Family):
    """Least squares: ``A = η²/2``."""

    name = "gaussian"

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        return eta, np.ones_like(eta)

    def value(self, eta: Floats, gradient: Floats) -> Floats:
        return eta * eta / 2

    def intercept(self, mean_gradient: Floats) -> Floats:
        return mean_gradient

    def third(self, mean: Floats, slope: Floats) -> Floats:
        return np.zeros_like(mean)


class Binomial(Family):
    """Logistic regression: ``A = log(1 + exp(η))``."""

    name = "binomial"

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        odds_against = safe_exp(-eta)
        mean = 1 / (1 + odds_against)
        return mean, odds_against * mean * mean

    def gradient(self, eta: Floats) -> Floats:
        return expit(eta)

    def value(self, eta: Floats, gradient: Floats) -> Floats:
        return np.maximum(eta, -300) - np.log(gradient)

    def intercept(self, mean_gradient: Floats) -> Floats:
        share = np.clip(mean_gradient, 1e-12, 1 - 1e-12)
        return np.log(share / (1 - share))

    def third(self, mean: Floats, slope: Floats) -> Floats:
        return slope * (1 - 2 * mean)


class Poisson(Family):
    """Poisson regression: ``A = exp(η)``."""

    name = "poisson"

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = safe_exp(eta)
        return mean, mean

    def value(self, eta: Floats, gradient: Floats) -> Floats:
        return gradient

    def intercept(self, mean_gradient: Floats) -> Floats:
        return np.log(np.maximum(mean_gradient, 1e-12))

    def third(self, mean: Floats, slope: Floats) -> Floats:
        return mean


class Calibration(Loss):
    """A = exp(-η) = w - 1, with the target ``Σ_B x - Σ_A d x``: minus its gradient is YKS's U1."""

    name = "calibration"
    # If no weights can reach a column's total, its coefficient grows without limit. The bound
    # stops that one coefficient, so that the path can go on with the others.
    bound = 15.0

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        excess = safe_exp(-eta)
        return -excess, excess

    def value(self, eta: Floats, gradient: Floats) -> Floats:
        return -gradient

    def intercept(self, mean_gradient: Floats) -> Floats:
        return -np.log(np.maximum(-mean_gradient, 1e-12))


GAUSSIAN, BINOMIAL, POISSON, CALIBRATION = Gaussian(), Binomial(), Poisson(), Calibration()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}
STORED_FAMILIES.update(FAMILIES)
