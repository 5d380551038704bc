"""The small kernels of the multilevel model, where the data strain them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from integrativefpm._areas.pooled_terms import joint_codes
from integrativefpm._solvers.losses import BINOMIAL, GAUSSIAN, POISSON
from integrativefpm._solvers.multilevel.averaging import average_over_variance
from integrativefpm._solvers.multilevel.joint_mode import Likelihood, fit_variances
from integrativefpm._solvers.multilevel.pooled_design import PooledDesign, PooledTerm
from integrativefpm._solvers.multilevel.shifts import shifts_to_targets


@pytest.mark.parametrize("family", [BINOMIAL, POISSON, GAUSSIAN], ids=lambda x: x.name)
def test_shifts_meet_their_targets_where_plain_newton_would_not(family):
    predictor, sizes = np.array([-30.0, 30, -2, 0, 25, 1]), np.array([3.0, 1, 5, 1, 1, 2])
    groups, targets = np.array([0, 0, 1, 1, 1, 2]), np.array([0.9, 1e-4, 0.3])
    means = family.gradient(
        predictor + shifts_to_targets(family, predictor, sizes, groups, targets)[groups]
    )
    assert_allclose(np.bincount(groups, sizes * means) / np.bincount(groups, sizes), targets, 1e-8)


def test_the_mode_is_found_from_a_start_at_which_a_full_step_overshoots():
    design = PooledDesign((PooledTerm(np.arange(2), 2),), np.ones((2, 1)))
    likelihood = Likelihood(design, BINOMIAL, np.full(2, 50.0), np.array([0.2, 0.8]), 0.0, 1.0)
    mode = likelihood.mode(
        np.array([9.0, -9.0, 0.0]), likelihood.precisions(np.array([100.0])), 1.0
    )
    effect = brentq(lambda u: 50 * (0.8 - 1 / (1 + np.exp(-u))) - u / 100, 0, 9)
    assert_allclose(mode.coefs, [-effect, effect, 0], atol=1e-7)


@pytest.mark.parametrize("largest", [3, 2**40])
def test_joint_codes_number_the_combinations_in_sorted_order(largest):
    columns = np.random.default_rng(0).choice([0, 1, largest], (3, 40))
    found, expected = np.unique(columns.T, axis=0, return_inverse=True)
    codes, count = joint_codes(list(columns))
    assert (codes.tolist(), count) == (expected.ravel().tolist(), len(found))


def test_a_level_without_rows_has_the_posterior_mean_of_its_terms_variance():
    """Two of the term's three levels have rows, so the posterior of its σ has a closed form."""
    terms = PooledTerm(np.array([0, 1]), 3), PooledTerm(np.zeros(2, dtype=int), 1)
    design, y = PooledDesign(terms, np.ones((2, 1))), np.array([-0.2, 0.2])
    likelihood = Likelihood(design, GAUSSIAN, np.full(2, 50.0), y, 100.0, 1e-8)
    fitted = fit_variances(likelihood, np.full(2, 0.1))
    posterior = average_over_variance(likelihood, fitted, 1, np.ones(1), 0.5)
    sd = np.linspace(0, 4, 2000)
    own = sd**2 + fitted.dispersion / 50
    shared = own + 2 * (fitted.variances[1] + 2.5**2)
    density = np.sqrt(sd) * np.exp(-2 * sd**2 - y @ y / own / 2) / np.sqrt(own * shared)
    assert_allclose(1 / posterior.precisions[:, 2], density @ sd**2 / density.sum(), 0.01)
    assert_allclose(1 / posterior.precisions[:, :2], fitted.variances[0])
