"""sensitivity, combine and weights_for."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from populations import EVERY, SMOOTH, TERMS, each, matrices, sampled
from scipy.optimize import root
from scipy.stats import rankdata

import integrativefpm as fpm


@each(EVERY)
def test_at_one_it_is_the_fit_and_it_falls_from_there(pair, estimator):
    fit = estimator(f"yes ~ {TERMS}", **pair)
    table = fit.sensitivity().to_frame()
    assert table.loc[1].tolist() == pytest.approx([fit.est, fit.se, *fit.conf_int()], rel=1e-12)
    assert table.est.is_monotonic_decreasing


@pytest.mark.parametrize("y", ["yes", "count", "y"])
def test_it_is_the_calibration_with_an_offset(pair, y):
    (nonprob, prob, d), values = matrices(pair), pair["nonprob"][y].to_numpy()
    t = values if y == "yes" else 2 * (rankdata(values) - 0.5) / len(values)

    def mean(ratio):
        def weights(alpha):
            return 1 + np.exp(-nonprob @ alpha) / ratio**t

        alpha = root(
            lambda a: (weights(a) @ nonprob - d @ prob) / d.sum(), [-2, 0, 0, 0, 0, 0], tol=1e-12
        ).x
        return weights(alpha) @ values / d.sum()

    fit = fpm.integrative_fpm(f"{y} ~ {TERMS}", **pair, penalty=None)
    assert fit.sensitivity([0.6]).to_frame().est.item() == pytest.approx(
        fit.est + mean(0.6) - mean(1)
    )


def test_two_groups_give_the_textbook_answer():
    panel = pd.DataFrame({"y": [1] * 400 + [0] * 600, "x": [0, 1] * 500})
    found = fpm.calibration("y ~ x", panel, fpm.Totals({"x": 0.5}, 1e10)).sensitivity([2])
    assert found.to_frame().est.item() == pytest.approx(200 / 800)
    assert found.tipping_point(0.5).estimate == pytest.approx(400 / 600)


def test_tipping_points_and_benchmarks_are_on_the_curve(pair):
    fit = fpm.calibration(f"y ~ {TERMS}", **pair)
    found, value = fit.sensitivity(), fit.est - 4 * fit.se
    point = found.tipping_point(value)
    table = fit.sensitivity(point).to_frame()
    assert [table.est.iloc[0], table.ci_low.iloc[1]] == pytest.approx([value, value])
    assert found.tipping_point(fit.est + fit.se).interval == 1
    both = [
        fpm.ipw(f"y ~ {terms}", **pair, propensity="calibration").est
        for terms in (TERMS, "b + c + kind")
    ]
    assert found.benchmarks.index[0] == "a"
    assert fit.sensitivity(
        [found.benchmarks["a"]]
    ).to_frame().est.item() - fit.est == pytest.approx(both[1] - both[0])
    assert "twice the odds" in " ".join(str(pickle.loads(pickle.dumps(found))).split())
    assert found.plot(Figure().subplots()).has_data()


def test_what_no_weights_can_reach_is_reported(pair):
    fit = fpm.integrative_fpm(f"yes ~ {TERMS}", **pair)
    with pytest.warns(fpm.IntegrativeFPMWarning, match=r"1e\+200"):
        assert list(fit.sensitivity([2, 1e200]).to_frame().index) == [2]
    with pytest.warns(fpm.IntegrativeFPMWarning, match="No odds ratio"):
        assert fit.sensitivity().tipping_point(1.5) == (None, None)
    for ratios in ([0], [], "2", [np.nan]):
        with pytest.raises(fpm.DataError, match="odds_ratios"):
            fit.sensitivity(ratios)


def with_outcome(seed, shift=0.0):
    pair, people = sampled(seed)
    return pair | {"prob": pair["prob"].join(people[["y", "yes"]] + shift)}, people


def test_combine_follows_the_formula():
    pair = with_outcome(0)[0]
    fit = fpm.integrative_fpm(f"y ~ {TERMS}", **pair, penalty=None)
    assert any("combine()" in note for note in fit.notes)
    both, (_, x, d), y = fit.combine(), matrices(pair), pair["prob"].y.to_numpy()
    direct = d @ y / d.sum()
    own, through = (y - direct) / d.sum(), (x @ fit.beta.to_numpy() - fit.est) / d.sum()
    v, c = (d * (d - 1)) @ own**2, (d * (d - 1)) @ (own * through)
    gap = v + fit.se**2 - 2 * c
    assert both.direct == pytest.approx((direct, np.sqrt(v)))
    assert both.difference == pytest.approx((fit.est - direct, np.sqrt(gap)))
    assert both.est == pytest.approx(direct + (v - c) * (fit.est - direct) / gap)
    assert both.se == pytest.approx(np.sqrt((v * fit.se**2 - c**2) / gap))
    assert both.se < min(fit.se, both.direct.se)
    assert str(pickle.loads(pickle.dumps(fit)).combine()) == str(pickle.loads(pickle.dumps(both)))


def test_combine_warns_of_a_gap_and_refuses_what_it_cannot_use(pair):
    shifted = with_outcome(0, shift=1)[0]
    with pytest.warns(fpm.IntegrativeFPMWarning, match="disagree"):
        assert fpm.ipw("I(y > 3) ~ a", **shifted).combine().p_value < 1e-4
    with pytest.raises(fpm.DataError, match="Code both alike"):
        fpm.ipw("yes ~ a", **shifted).combine()
    fit = fpm.ipw("y ~ a", **pair)
    assert not any("combine" in note for note in fit.notes)
    with pytest.raises(fpm.DataError, match="outcome in prob"):
        fit.combine()


@each(
    SMOOTH | {"trim": lambda *a, **k: fpm.ipw(*a, **k, trim=0.9)},
    but=["glm", "model", "ipw-odds", "doubly_robust-odds"],
)
def test_weights_for_repeats_the_weights_on_any_rows(pair, estimator):
    fit = pickle.loads(pickle.dumps(estimator("y ~ scale(a) + poly(b, 2) + kind", **pair)))
    expected = fit.weights if fit.estimator in ("ipw", "calibration") else 1 / fit.sampling_score
    few = pair["nonprob"].query("kind == 'q'").iloc[::-7]
    np.testing.assert_allclose(fit.weights_for(few), expected[few.index], rtol=1e-9)


def test_weights_for_needs_a_rule(pair):
    with pytest.raises(fpm.DataError, match="sampling score"):
        fpm.mass_imputation("y ~ a", **pair).weights_for(pair["nonprob"])


def test_a_rare_outcome_with_no_event_in_the_reference_does_not_combine_to_zero(pair):
    pair["nonprob"] = pair["nonprob"].assign(rare=lambda t: 1 * (t.c > 2.3))
    fit = fpm.ipw("rare ~ a", pair["nonprob"], pair["prob"].assign(rare=0), weights="weight")
    with pytest.warns(fpm.IntegrativeFPMWarning, match="0 events"):
        both = fit.combine()
    assert fit.est / 2 < both.est < fit.est and fit.se / 2 < both.se < fit.se


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (fpm.doubly_robust, {"variance": fpm.Bootstrap(5)}),
        (fpm.doubly_robust, {"variance": "paper"}),
        (fpm.integrative_fpm, {"lambda_a": 0.01, "lambda_b": 0.01}),
        (fpm.doubly_robust, {}),
    ],
)
def test_combine_says_when_it_does_not_use_the_fits_own_variance(estimator, options):
    fit = estimator("y ~ a + b", **with_outcome(0)[0], **options)
    both = fit.combine()
    said = [note for note in both.notes if "analytic" in note and f"{fit.se:.4g}" in note]
    assert bool(said) == bool(options) == (both.to_frame().se["fit"] != pytest.approx(fit.se))


def test_sensitivity_says_what_a_covariate_cannot_show(pair):
    fit = fpm.ipw("yes ~ a + b", **pair)
    text = " ".join(str(fit.sensitivity([2])).split())
    typical = fit.sensitivity([1.5, 1 / 1.5]).to_frame().est
    assert "is no limit" in text and "0.5 to 4.3" in text and "45 of the 48" in text
    assert "give {:.3f} and {:.3f}".format(*typical) in text
