"""The mode of a multilevel model's coefficients, and the variances of its pooled terms.

The linear predictor is ``Xβ + Σ_k Z_k u_k``, with ``u_k ~ N(0, v_k I)`` for each pooled term k.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...errors import ConvergenceError
from ..elimination import Elimination
from ..losses import BINOMIAL, Family
from .pooled_design import Information, PooledDesign

# The prior standard deviation of an unpooled coefficient, whose column is standardised. It is weak,
# and serves to keep the coefficient finite where a column separates the outcome.
UNPOOLED_PRIOR_SD = 2.5
# Newton's method stops once a step would gain less than this in the log posterior, for each
# coefficient. That last step is under a thousandth of a standard error, and leaves almost no error.
_NEGLIGIBLE_GAIN = 1e-7
# A variance has settled once a round changes it by less than this share, which is far less than
# the data can determine.
_SETTLED = 1e-3
_MOST_ROUNDS = 1000
_MOST_HALVINGS = 50
_NO_MODE = (
    "The multilevel model did not converge. Look for extreme values in the outcome or in a numeric "
    "covariate, or use fewer terms."
)


class Mode(NamedTuple):
    """The coefficients that maximise the posterior under given variances."""

    coefs: Floats
    hessian: Elimination  # of minus the log posterior; its inverse C is the posterior covariance
    log_posterior: float  # up to a constant


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The panel's cells, which hold all that the model needs of its rows."""

    design: PooledDesign
    family: Family
    counts: Floats  # (cells,) the number of rows
    y: Floats  # (cells,) their mean outcome
    within: float  # the sum of the squares of the rows' outcomes around their cells' means
    least_dispersion: float

    def start(self) -> Floats:
        """The prior mean of the coefficients: 0, but for an intercept that gives the mean of y."""
        coefs = np.zeros(self.design.width)
        mean = np.array([self.counts @ self.y / self.counts.sum()])
        coefs[self.design.places[-1].start] = self.family.intercept(mean)[0]
        return coefs

    def precisions(self, variances: Floats) -> Floats:
        """One over the prior variance of each coefficient, from one variance for each term."""
        sizes = [place.stop - place.start for place in self.design.places]
        return np.repeat(1 / np.append(variances, UNPOOLED_PRIOR_SD**2), sizes)

    def information(self, coefs: Floats, dispersion: float) -> Information:
        """Minus the Hessian of the log likelihood."""
        slopes = self.family.derivatives(self.design.times(coefs))[1]
        return self.design.information(self.counts * slopes / dispersion)

    def dispersion(self, coefs: Floats, parameters: float) -> float:
        """The rows' residual variance over the family's own, after fitting so many `parameters`.

        It is the residual variance of a Gaussian outcome, and the overdispersion of a count.
        """
        if self.family is BINOMIAL:
            return 1.0
        means, variances = self.family.derivatives(self.design.times(coefs))
        squares = self.within + self.counts @ (self.y - means) ** 2
        rows = self.counts.sum()
        unbiased = squares / (self.counts @ variances) * rows / max(rows - parameters, 1)
        return float(max(unbiased, self.least_dispersion))

    def mode(
        self, coefs: Floats, precisions: Floats, dispersion: float, once: bool = False
    ) -> Mode:
        """Newton's method from `coefs`, with each step halved until it gains.

        With `once` it takes a single step, and the Hessian is the one from before that step.
        """
        weights, centre = self.counts / dispersion, self.start()

        def evaluate(coefs: Floats) -> tuple[float, Floats, Floats]:
            predictor = self.design.times(coefs)
            means, slopes = self.family.derivatives(predictor)
            fit = weights @ (self.y * predictor - self.family.value(predictor, means))
            return float(fit - precisions @ (coefs - centre) ** 2 / 2), means, slopes

        value, means, slopes = evaluate(coefs)
        for _ in range(_MOST_ROUNDS):
            score = self.design.totals(weights * (self.y - means)) - precisions * (coefs - centre)
            hessian = self.design.information(weights * slopes).with_prior(precisions)
            step = hessian.solve(score)
            # A gain below the rounding error of the log posterior could not be verified.
            if (gain := score @ step / 2) < max(_NEGLIGIBLE_GAIN * len(coefs), 1e-13 * abs(value)):
                return Mode(coefs + step, hessian, value + gain)
            for _ in range(_MOST_HALVINGS):
                reached, means, slopes = evaluate(coefs + step)
                if reached > value:
                    break
                step = step / 2
            else:
                break
            coefs, value = coefs + step, reached
            if once:
                return Mode(coefs, hessian, value)
        raise ConvergenceError(_NO_MODE)


class Variances(NamedTuple):
    """The fitted variances, and the mode of the coefficients under them."""

    variances: Floats  # (terms,)
    dispersion: float
    coefs: Floats
    # (coefficients,) ``1 - C_jj / v``: 1 where the data fix a coefficient, 0 where its prior does.
    determined: Floats


def fit_variances(likelihood: Likelihood, prior_sds: Floats) -> Variances:
    """Alternate a Newton step with ``v_k = (Σ u_k² + s_k²) / (γ_k + 1)``, until neither moves.

    γ_k is the effective number of the term's levels, the sum of `Variances.determined` over them.
    s_k, from `prior_sds`, acts as one more level with an effect of that size. It keeps a variance
    above zero, where maximum likelihood often puts it. The variances start at ``(2 s_k)²``.
    """
    places = likelihood.design.places[:-1]
    coefs, variances = likelihood.start(), (2 * prior_sds) ** 2
    dispersion = likelihood.dispersion(coefs, 1)
    for _ in range(_MOST_ROUNDS):
        precisions = likelihood.precisions(variances)
        coefs, hessian, _ = likelihood.mode(coefs, precisions, dispersion, once=True)
        determined = np.maximum(1 - hessian.inverse_diagonal() * precisions, 0)
        squares = np.array([coefs[place] @ coefs[place] for place in places])
        levels = np.array([determined[place].sum() for place in places])
        before = np.append(variances, dispersion)
        variances = (squares + prior_sds**2) / (levels + 1)
        dispersion = likelihood.dispersion(coefs, determined.sum())
        if np.abs(np.append(variances, dispersion) / before - 1).max() < _SETTLED:
            coefs = likelihood.mode(coefs, likelihood.precisions(variances), dispersion).coefs
            return Variances(variances, dispersion, coefs, determined)
    raise ConvergenceError(_NO_MODE)
