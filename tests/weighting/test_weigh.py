import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from populations import TERMS, sampled
from survey_cases import FORMULA, NAMES, load_case, read_input

import integrativefpm as fpm
from integrativefpm._inference.influence import EstimatingFunction, Linearisation, prob_covariance

FOLDER = Path(__file__).parents[2] / "reference_r_outputs" / "weigh"
PANEL = pd.read_csv(FOLDER / "panel.csv")
CASES = json.loads((FOLDER / "weigh.json").read_text())["cases"]
SHARES = {"sex": {"f": 0.51, "m": 0.49}, "region": {"east": 0.37, "north": 0.33, "west": 0.3}}
MARGINS = fpm.Totals(SHARES | {"age": 49}, 1e9)


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['method']}-{c['bounded']}-{c['based']}")
def test_against_r_survey(case):
    panel = fpm.weigh(
        "~ sex + region + age",
        PANEL,
        MARGINS,
        method=case["method"],
        bounds=(0.55, 1.9) if case["bounded"] else None,
        base_weights="base" if case["based"] else None,
    )
    np.testing.assert_allclose(panel.weights[:40], case["weights"], rtol=1e-7)
    ours = {
        "mean": panel.mean("income"),
        "total": panel.total("income"),
        "domain": panel.mean("trust"),
        "shares": panel.shares("party"),
        "by": panel.mean("income", by="party"),
        "ratio": panel.ratio("rent", "income"),
        "quantile": panel.quantile("income", [0.25, 0.5, 0.9]),
        "gaussian": panel.regress("income ~ age + party").to_frame(),
        "binomial": panel.regress("voted ~ age + party").to_frame(),
        "poisson": panel.regress("visits ~ age + sex", "poisson").to_frame(),
    }
    for name, table in ours.items():
        np.testing.assert_allclose(table.est, case[name]["est"], rtol=1e-6, err_msg=name)
        np.testing.assert_allclose(table.se, case[name]["se"], rtol=0.1, err_msg=name)
    assert panel.test("party", "voted").statistic == pytest.approx(case["test"], rel=0.1)
    np.testing.assert_allclose(panel.weights_for(PANEL), panel.weights, rtol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_the_default_mean_is_the_linear_joint_estimate_under_every_design(name):
    design, nonprob = load_case(name).design, read_input("nonprob")
    terms = "~" + FORMULA.partition("~")[2]
    fit = fpm.integrative_fpm(f"y_noisy {terms}", nonprob, design, family="gaussian", penalty=None)
    panel = fpm.weigh(terms, nonprob, design, missing="drop")
    assert panel.mean("y_noisy").iloc[0, :2].tolist() == pytest.approx([fit.est, fit.se], rel=1e-7)
    assert panel.total("y_noisy").iloc[0, :2].tolist() == pytest.approx(fit.total, rel=0.03)


@pytest.mark.parametrize("options", [{}, {"flexible": True}, {"bounds": (0.5, 2.5)}])
def test_the_expanded_sums_are_the_engines_influences(pair, options):
    calibration = fpm.weigh(f"~ {TERMS}", **pair, **options)._calibration
    u = pair["nonprob"][["y", "count"]].to_numpy(float)
    found = Linearisation(calibration.samples, calibration.fit).influences(EstimatingFunction(u))
    scaled = found.nonprob * calibration.noise[:, None]
    expected = scaled.T @ scaled + prob_covariance(calibration.samples, found.prob)
    np.testing.assert_allclose(calibration.covariance(u), expected, rtol=1e-8)


@pytest.mark.parametrize("method", ["logistic", "raking", "linear"])
@pytest.mark.parametrize("flexible", [False, True])
def test_bounds_and_margins_both_hold(pair, method, flexible):
    base = np.random.default_rng(0).uniform(0.7, 1.3, len(pair["nonprob"]))
    panel = fpm.weigh(
        f"~ {TERMS}", **pair, method=method, bounds=(0.5, 2.2), base_weights=base, flexible=flexible
    )
    ratios = panel.relative_weights / (base / base.mean())
    assert ratios.min() > 0.5 - 1e-9 and ratios.max() == pytest.approx(2.2)
    np.testing.assert_allclose(panel.balance().std_diff_weighted, 0, atol=1e-9)
    assert panel.weights.sum() == pytest.approx(pair["prob"].weight.sum())


def test_bounds_that_cannot_be_met_name_the_margin_and_ones_that_can():
    panel = pd.DataFrame({"age": ["young"] * 50 + ["old"] * 450, "sex": ["f", "m"] * 250})
    margins = fpm.Totals({"age": {"young": 0.4, "old": 0.6}, "sex": {"f": 0.5, "m": 0.5}})
    with pytest.raises(
        fpm.ConvergenceError, match=r"age = 'young' needs 4 .*\(0.3, 4(.1)?\)"
    ) as caught:
        fpm.weigh("~ age + sex", panel, margins, bounds=(0.3, 3))
    assert "sex" not in str(caught.value)


def test_the_bounds_that_an_error_offers_work_and_are_tight(pair):
    with pytest.raises(fpm.ConvergenceError, match=r"comes from (\w+ with )*a\b") as caught:
        fpm.weigh(f"~ {TERMS}", **pair, bounds=(0.8, 1.2))
    low, high = map(float, str(caught.value).split("bounds=(")[-1].split(")")[0].split(","))
    assert fpm.weigh(f"~ {TERMS}", **pair, bounds=(low, high)).relative_weights.max() <= high + 1e-9
    with pytest.raises(fpm.ConvergenceError):
        fpm.weigh(f"~ {TERMS}", **pair, bounds=(min(low + 0.1, 0.8), max(0.85 * high, 1.2)))


def test_shares_alone_are_raking_to_an_infinite_population():
    panel = fpm.weigh("~ sex + region", PANEL, fpm.Totals(SHARES))
    raked = fpm.weigh("~ sex + region", PANEL, fpm.Totals(SHARES, 1e12), method="raking")
    pd.testing.assert_frame_equal(panel.shares("party"), raked.shares("party"), rtol=1e-7)
    assert panel.weights.mean() == pytest.approx(1)
    with pytest.raises(fpm.DataError, match="population_size"):
        panel.total("income")


def test_a_margin_by_level_means_categories():
    panel = pd.DataFrame({"school": np.repeat([1, 2, 3], [300, 550, 150])})
    found = fpm.weigh("~ school", panel, fpm.Totals({"school": {1: 0.5, 2: 0.3, 3: 0.2}}))
    np.testing.assert_allclose(found.shares("school").est, [0.5, 0.3, 0.2])


def test_counted_rows_equal_repeated_ones_and_clustered_copies_add_nothing():
    options = {"formula": "~ sex + region + age", "prob": MARGINS}
    copies = 1 + np.arange(len(PANEL)) % 3
    counted = fpm.weigh(nonprob=PANEL, freq_weights=copies, **options)
    repeated = fpm.weigh(nonprob=PANEL.loc[PANEL.index.repeat(copies)], **options)
    for ask in (lambda p: p.shares("trust", "sex"), lambda p: p.regress("voted ~ age").to_frame()):
        pd.testing.assert_frame_equal(ask(counted), ask(repeated))
    twice = pd.concat([PANEL, PANEL]).reset_index(names="person")
    clustered = fpm.weigh(nonprob=twice, clusters="person", **options).mean("income")
    assert clustered.se.item() == pytest.approx(
        fpm.weigh(nonprob=PANEL, **options).mean("income").se.item(), rel=0.01
    )


@pytest.mark.parametrize(
    "options", [{}, {"population_size": 6000}, {"flexible": True, "bounds": (0.3, 4)}]
)
def test_replicate_weights_carry_both_variances(pair, options):
    panel = fpm.weigh(f"~ {TERMS}", **pair, **options)
    replicates = panel.replicate_weights(1000)
    assert (replicates >= 0).all(axis=None) and replicates.index.equals(pair["nonprob"].index)
    for y in ("y", "yes", "a"):
        totals = pair["nonprob"][y] @ replicates
        assert totals.std() == pytest.approx(panel.total(y).se.item(), rel=0.1)
        assert (totals / replicates.sum()).std() == pytest.approx(panel.mean(y).se.item(), rel=0.1)


def test_intervals_cover_with_a_small_reference():
    errors = []
    for seed in range(60):
        pair, people = sampled(seed, fraction=0.04)
        panel = fpm.weigh(f"~ {TERMS}", **pair)
        truth = [*people.groupby("zone").y.mean(), people.y.median(), people.y.sum()]
        found = pd.concat([panel.mean("y", "zone"), panel.quantile("y", 0.5), panel.total("y")])
        errors.append((found.est - truth) / found.se)
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"formula": "y ~ a"}, "~"),
        ({"bounds": (2, 4)}, "one below 1"),
        ({"bounds": 3}, "one below 1"),
        ({"method": "rake"}, "must be one of"),
        ({"base_weights": "yes"}, "base_weights are 0"),
        ({"clusters": "house"}, "no clusters column 'house'"),
    ],
)
def test_bad_arguments(pair, options, cause):
    with pytest.raises(fpm.DataError, match=cause):
        fpm.weigh(**{"formula": "~ a"} | options, **pair)


def test_raking_stands_in_where_no_weights_above_one_meet_the_margins():
    panel = pd.DataFrame({"g": ["rare"] * 30 + ["usual"] * 470})
    with pytest.warns(fpm.IntegrativeFPMWarning, match="'g'.*raking weights instead"):
        found = fpm.weigh("~ g", panel, fpm.Totals({"g": {"rare": 20, "usual": 9980}}))
    np.testing.assert_allclose(found.weights.iloc[[0, -1]], [20 / 30, 9980 / 470])


@pytest.mark.parametrize("method", ["logistic", "raking"])
def test_margins_beyond_any_weights_are_refused(method):
    with pytest.raises(fpm.ConvergenceError, match="age"):
        fpm.weigh("~ sex + age", PANEL, fpm.Totals(SHARES | {"age": 80}, 1e6), method=method)
