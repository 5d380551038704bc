"""`weigh`, and the estimators, when covariates have missing values."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm


def balanced_panel():
    """Every cell has the same target, and half of the north did not give its sex."""
    panel = pd.DataFrame(list(product("ENSW", "fm")) * 100, columns=["region", "sex"])
    panel["y"] = np.random.default_rng(0).normal(size=800)
    panel.loc[(panel.region == "N") & (panel.index < 400), "sex"] = None
    return panel, fpm.Totals({("region", "sex"): dict.fromkeys(product("ENSW", "fm"), 1e5)})


@pytest.mark.parametrize("terms", ["region * sex", "region:sex", "sex:region", "region / sex"])
def test_a_complete_margin_holds_under_an_interaction_with_gaps(terms):
    panel, margins = balanced_panel()
    found = fpm.weigh(f"~ {terms}", panel, margins)
    np.testing.assert_allclose(
        found.mean("sex == 'm'", by="region").est, 0.5, atol=1e-5
    )  # the ridge
    fit = fpm.calibration(f"y ~ {terms}", panel, margins, method="raking", missing="keep")
    for weights in (found.weights, found.weights_for(panel), fit.weights):
        np.testing.assert_allclose(weights.groupby(panel.region).sum(), 2e5, rtol=1e-9)


def test_a_panel_that_copies_the_census_keeps_equal_weights():
    old = np.repeat([1, 0], [600, 1400])
    census = pd.DataFrame({"old": old, "income": old + np.tile([-1.25, 1.25], 1000), "n": 500})
    panel = census.drop(columns="n").assign(y=census.income)
    panel.loc[:239, "income"] = np.nan
    found = fpm.weigh("~ old + income", panel, fpm.Census(census, counts="n"))
    assert found.mean("y").est.item() == pytest.approx(0.3)
    np.testing.assert_allclose(found.weights, 500, rtol=1e-5)


def few_distinct_rows(seed):
    """A census of a dozen cells, whose divisions lie within regions, and a panel from it."""
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame(list(product("ENS", "fm", "12")), columns=["region", "sex", "division"])
    cells = cells.assign(division=cells.region + cells.division, n=1000 * rng.integers(5, 15, 12))
    panel = cells.loc[cells.index.repeat(rng.integers(10, 40, 12))].reset_index(drop=True)
    lacking = (rng.random(len(panel)) < 0.4) & ((panel.region == "E") | (seed % 2 == 0))
    return cells, panel.assign(y=rng.normal(size=len(panel))), lacking


@pytest.mark.parametrize("seed", range(4))
def test_gaps_in_a_nested_margin_leave_the_same_weights_as_calibration_gives(seed):
    cells, panel, lacking = few_distinct_rows(seed)
    panel["division"] = panel.division.mask(lacking)
    census, terms = fpm.Census(cells, counts="n"), "region + division + sex"
    found = fpm.weigh(f"~ {terms}", panel, census, method="raking")
    fit = fpm.calibration(f"y ~ {terms}", panel, census, method="raking", missing="keep")
    assert found.mean("y").est.item() == pytest.approx(fit.est)
    assert "collinear" in " ".join(found.notes)  # the divisions still determine the regions
    for weights in (found.weights, fit.weights):
        np.testing.assert_allclose(
            weights.groupby(panel.region).sum(), cells.groupby("region").n.sum()
        )
        assert weights.max() < 100 * weights.min()


@pytest.mark.parametrize("counties", [12, 150])
def test_gaps_in_both_of_two_nested_margins_cost_nothing(counties):
    """The states add nothing to the counties, so the weights and errors stay near to theirs."""
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"county": np.arange(counties), "n": 1000}).eval("state = county % 6")
    panel = cells.sample(20 * counties, replace=True, random_state=rng, ignore_index=True)
    panel["y"] = rng.normal(panel.state / 5)
    both = rng.random(len(panel)) < 0.05
    for name in ("county", "state"):
        panel[name] = panel[name].mask(both | (rng.random(len(panel)) < 0.05))
    margins = fpm.Totals({name: cells.groupby(name).n.sum() for name in ("county", "state")})
    reference = margins if counties == 12 else fpm.Census(cells, counts="n")
    found, alone = (
        fpm.weigh(formula, panel, reference)
        for formula in ("~ C(state) + C(county)", "~ C(county)")
    )
    assert "collinear: C(state)" in " ".join(found.notes)
    assert (found.weights / alone.weights).between(0.7, 1.4).all()
    assert found.mean("y").se.item() == pytest.approx(alone.mean("y").se.item(), rel=0.05)


def test_a_gap_gets_the_ridge_prediction_from_its_own_sample():
    rng = np.random.default_rng(0)
    panel = pd.DataFrame({"a": rng.normal(size=12), "b": rng.normal(size=12)})
    panel.loc[:1, "b"] = np.nan
    margins = fpm.Totals({"a": panel.a.mean(), "b": panel.b.mean()}, 1000)
    samples = fpm.weigh("~ a + b", panel, margins)._calibration.samples
    known = panel.dropna()
    # The penalty is a tenth of (2 predictors / 10 rows)², on the standardised column.
    slope = known.cov(ddof=0).a.b / (known.a.var(ddof=0) + 0.004 * panel.a.var(ddof=0))
    wanted = known.b.mean() + slope * (panel.a[:2] - known.a.mean())
    found = samples.centre[2] + samples.scale[2] * samples.cells.x_nonprob[:2, 2]
    np.testing.assert_allclose(found, wanted, rtol=1e-7)


def test_those_who_answered_overshoot_to_correct_for_the_others():
    """The 200 without a sex are 30% women, as the 800 are. So the 800 must be 55% women."""
    panel = pd.DataFrame({"sex": ["f"] * 240 + ["m"] * 560 + [None] * 200})
    found = fpm.weigh("~ sex", panel, fpm.Totals({"sex": {"f": 0.5, "m": 0.5}}), method="linear")
    assert found.shares("sex").est["f"] == pytest.approx(0.55)


def test_negative_weights_get_a_warning():
    panel = pd.DataFrame({"x": np.random.default_rng(1).normal(0.3, 1, 1000)}).eval("y = x**2")
    margins = fpm.Totals({"x": -0.5}, population_size=1e6)
    with pytest.warns(fpm.IntegrativeFPMWarning, match="negative weights"):
        fpm.weigh("~ x", panel, margins, method="linear")
    with pytest.warns(fpm.IntegrativeFPMWarning, match="negative weights"):
        fpm.calibration("y ~ x", panel, margins)
