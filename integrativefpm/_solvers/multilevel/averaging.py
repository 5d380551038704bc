"""Averaging a multilevel model over the variance of its areas' effects.

A few dozen areas say little about that variance, and an interval that takes it as known is too
short. So the model is refitted at a row of values of the areas' standard deviation σ, and each fit
is weighted by its marginal likelihood (Laplace's approximation) times a prior.

The *estimate* averages over the usual model, in which every area has the same variance. Its
*error* is judged under a wider one, because in real populations small areas often stray further
from the model than large ones. An area is made of schools, towns or streets that each have their
own effect, and a large area averages over more of them. So the wider model gives even prior odds
to a second law, in which the variance falls in inverse proportion to the area's population.

The other pooled terms' variances are estimates too. They matter less to an area, so the error that
they add is found by the delta method, without any refit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._stored import stored
from ..._typing import Floats
from .joint_mode import Likelihood, Variances
from .pooled_design import Information

# Values of log σ lie this many of its standard errors apart, which integrates a normal curve to
# four digits. Where the data say little about σ, the curve is skewed and the steps stay shorter.
_SPACING = 1.3
_LONGEST_STEP = 0.6
# The row of values ends, on each side, at the first whose log weight is this far below the
# greatest. That usually gives six or seven values.
_FAINT = 3.0
# Errors are judged under the half-normal prior times σ to this power. It matters where the data
# cannot rule out a σ of zero. In simulations of that case, 95% intervals covered as little as 93%
# with a power of 0, and as much as 98% with a power of 1, which is flat in σ².
_TILT = 0.5
# A fit with less than this share of the weight is not kept.
_NEGLIGIBLE = 1e-4
# Under the second law, an area this small beside a typical one counts as a single school or town.
# The variance levels off there, so that no area has over 11 times the typical variance.
_SMALLEST_SHARE = 0.1
# From this effective number of levels, a term's fitted variance is sure enough to use as it is.
_MANY_LEVELS = 20


@stored()
@dataclass(frozen=True, eq=False)
class Posterior:
    """The estimated coefficients, and a mixture of K normal distributions for the true ones."""

    coefs: Floats  # (p,)
    information: Information  # at `coefs`
    weights: Floats  # (K,) they sum to 1
    precisions: Floats  # (K, p) a component's covariance inverts `information` plus these
    departures: Floats  # (K, p) a component's mean, less `coefs`
    sds: Floats  # (terms,) each pooled term's standard deviation; the areas' is the average σ
    dispersion: float
    # (p, terms - 1) the error in `coefs` from estimating the variance of each term but the areas'.
    variance_errors: Floats

    def error_parts(self, of_levels: Any, of_others: Floats, offsets: Floats) -> Iterator[Any]:
        """The errors of k estimates, as matrices with k rows.

        The errors are ``G (true coefficients - coefs) + offsets``, where G is given as in
        `Elimination.shared_root`. The sum of ``part @ part.T`` over the matrices is the expected
        product of those errors. The first matrix is sparse, and the others are dense.
        """
        levels = of_levels.shape[1]
        diagonals = self.information.diagonal + self.precisions[:, :levels]
        yield (of_levels * np.sqrt(self.weights @ (1 / diagonals))).tocsr()
        for weight, precisions, departure in zip(
            self.weights, self.precisions, self.departures, strict=True
        ):
            shared = self.information.with_prior(precisions).shared_root(of_levels, of_others)
            bias = of_levels @ departure[:levels] + of_others @ departure[levels:] + offsets
            yield np.sqrt(weight) * np.column_stack([shared, bias])
        yield of_levels @ self.variance_errors[:levels] + of_others @ self.variance_errors[levels:]


class _Refit(NamedTuple):
    """The model at one value of σ."""

    sd: float
    log_weight: float  # the log posterior density of log σ, under a half-normal prior on σ
    coefs: Floats
    precisions: Floats


def average_over_variance(
    likelihood: Likelihood, fitted: Variances, area_term: int, sizes: Floats, prior_scale: float
) -> Posterior:
    """The posterior of the coefficients, with the areas' variance unknown.

    `area_term` is the areas' place among the pooled terms, `sizes` has their populations, and
    `prior_scale` is the scale of the half-normal prior on σ. The other variances stay as `fitted`.
    """
    determined = fitted.determined[likelihood.design.places[area_term]]
    # The typical area is typical of those that the panel tells about, so σ means much the same
    # under both laws.
    relative = sizes / np.exp(np.average(np.log(sizes), weights=determined + 1e-12))
    law = (1 + _SMALLEST_SHARE) / (relative + _SMALLEST_SHARE)
    equal = _refits(likelihood, fitted, area_term, np.ones_like(law), prior_scale)
    hopeless = max(fit.log_weight for fit in equal) + 2 * np.log(_NEGLIGIBLE)
    by_size = _refits(likelihood, fitted, area_term, law, prior_scale, hopeless)

    weights = _normalised([fit.log_weight for fit in equal])
    coefs = weights @ np.array([fit.coefs for fit in equal])
    sds = np.sqrt(fitted.variances)
    sds[area_term] = weights @ [fit.sd for fit in equal]

    wider = _weights_for_errors(equal + by_size)
    kept = [fit for fit, weight in zip(equal + by_size, wider, strict=True) if weight > _NEGLIGIBLE]
    wider = wider[wider > _NEGLIGIBLE]
    precisions = np.array([fit.precisions for fit in kept])

    # A level without rows has its term's variance as its whole error. If the term has few other
    # levels, that variance is very uncertain, so it too is averaged over.
    design = likelihood.design
    for number, (term, place) in enumerate(zip(design.terms, design.places, strict=False)):
        unseen = place.start + np.flatnonzero(np.bincount(term.codes, minlength=term.levels) == 0)
        if len(unseen) and number != area_term and fitted.determined[place].sum() < _MANY_LEVELS:
            fits = _refits(likelihood, fitted, number, np.ones(term.levels), prior_scale)
            precisions[:, unseen] = 1 / (_weights_for_errors(fits) @ [fit.sd**2 for fit in fits])
    information = likelihood.information(coefs, fitted.dispersion)
    return Posterior(
        coefs,
        information,
        wider / wider.sum(),
        precisions,
        np.array([fit.coefs - coefs for fit in kept]),
        sds,
        fitted.dispersion,
        np.delete(_variance_errors(likelihood, fitted, information), area_term, axis=1),
    )


def _variance_errors(likelihood: Likelihood, fitted: Variances, information: Information) -> Floats:
    """(p, terms) the error in the coefficients that comes from estimating each term's variance v.

    The coefficients' slope in log v is ``C u / v``, where u is the term's effects and 0 elsewhere.
    The estimate of log v has a variance of about ``2 / (Σ d² + 1)``, where d is
    `Variances.determined`. That variance counts twice, as in Prasad and Rao's mean squared error:
    it adds to the coefficients' error, and it makes C too small on average.
    """
    precisions = likelihood.precisions(fitted.variances)
    scaled_effects = np.zeros((len(precisions), len(fitted.variances)))
    for term, place in enumerate(likelihood.design.places[:-1]):
        of_log = 2 / (np.sum(fitted.determined[place] ** 2) + 1)
        scaled_effects[place, term] = (precisions * fitted.coefs)[place] * np.sqrt(2 * of_log)
    return information.with_prior(precisions).solve(scaled_effects)


def _weights_for_errors(fits: list[_Refit]) -> Floats:
    """The fits' posterior weights for standard errors, whose prior leans to larger σ by `_TILT`."""
    return _normalised([fit.log_weight + _TILT * np.log(fit.sd) for fit in fits])


def _refits(
    likelihood: Likelihood,
    fitted: Variances,
    term: int,
    law: Floats,
    prior_scale: float,
    hopeless: float = -np.inf,
) -> list[_Refit]:
    """Refit the model at a grid of values of one pooled `term`'s standard deviation σ.

    The term's level j has the variance ``σ² law[j]``. The grid has equal steps in log σ, up and
    then down from the fitted value, until the fits' weights are faint. A direction also ends once
    the log weight is falling and below `hopeless`, which saves time where the data rule a law out.
    """
    place = likelihood.design.places[term]
    determined = fitted.determined[place]
    step = min(_SPACING / np.sqrt(2 * determined @ determined + 1), _LONGEST_STEP)
    fits: list[_Refit] = []
    for direction, position in ((1, 0), (-1, -1)):
        # Each fit starts on the line through the two before it, which saves a Newton step.
        path = [fit.coefs for fit in fits[1::-1]]
        while True:
            sd = float(np.sqrt(fitted.variances[term]) * np.exp(step * position))
            precisions = likelihood.precisions(fitted.variances)
            precisions[place] = 1 / (sd**2 * law)
            start = 2 * path[-1] - path[-2] if len(path) > 1 else fitted.coefs
            coefs, hessian, log_posterior = likelihood.mode(start, precisions, fitted.dispersion)
            path.append(coefs)
            marginal = log_posterior + (np.log(precisions).sum() - hessian.log_determinant()) / 2
            log_weight = marginal - (sd / prior_scale) ** 2 / 2 + np.log(sd)
            fits.append(_Refit(sd, log_weight, coefs, precisions))
            # The errors' prior is the higher at large σ, and the estimate's at small σ.
            tilted = [fit.log_weight + max(direction, 0) * _TILT * np.log(fit.sd) for fit in fits]
            fall = max(tilted) - tilted[-1]
            if not fall < _FAINT or (fall > 0 and log_weight < hopeless):
                break
            position += direction
    return fits


def _normalised(log_weights: list[float]) -> Floats:
    """Weights that sum to 1, from their logarithms."""
    weights = np.exp(np.array(log_weights) - max(log_weights))
    return np.asarray(weights / weights.sum())
