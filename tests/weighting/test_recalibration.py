"""Leaving variables out of a calibration gives what `weigh` gives without them."""

import pickle

import numpy as np
import pytest

import integrativefpm as fpm
from integrativefpm._weighting.recalibration import formula_variables, without_variables


@pytest.mark.parametrize(
    ("full", "reduced", "options"),
    [
        ("a + b + kind", "a + kind", {"bounds": (0.5, 2.5), "clusters": "house"}),
        ("a + I(b > 0) + b:kind", "a", {"method": "raking", "base_weights": "base"}),
        ("a + kind:I(b > 0)", "a + kind", {"method": "linear"}),
        ("a:C(b > 0)", "a", {}),
        ("a + b + c", "a + c", {"flexible": True}),
        ("a + b + holes", "a + holes", {}),
    ],
)
def test_it_equals_weighing_on_the_shorter_formula(pair, full, reduced, options):
    for name in ("nonprob", "prob"):
        own = pair[name]
        holes = (own.b + own.c).mask(own.index % 5 == 0)
        pair[name] = own.assign(holes=holes, house=own.index % 50, base=1 + own.index % 3)
    stored = pickle.loads(pickle.dumps(fpm.weigh(f"~ {full}", **pair, **options)))
    found = without_variables(stored._calibration, ["B"])
    wanted = fpm.weigh(f"~ {reduced}", **pair, **options)._calibration
    u = pair["nonprob"][["y"]].to_numpy()
    np.testing.assert_allclose(found.weights, wanted.weights, rtol=1e-8)
    np.testing.assert_allclose(found.covariance(u), wanted.covariance(u), rtol=1e-8)


def test_with_no_term_left_the_weights_are_equal_and_with_none_dropped_unchanged(pair):
    calibration = fpm.weigh("~ a + log(b**2)", **pair)._calibration
    assert formula_variables(calibration) == {"a", "b"}
    assert without_variables(calibration, ["c"]) is calibration
    weights = without_variables(calibration, ["a", "b"]).weights
    np.testing.assert_allclose(weights, pair["prob"].weight.sum() / len(weights))
