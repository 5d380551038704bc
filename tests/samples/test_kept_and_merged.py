"""missing="keep" and unmatched="merge"."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm

pytestmark = pytest.mark.filterwarnings("ignore::integrativefpm.IntegrativeFPMWarning")

ESTIMATORS = [
    fpm.integrative_fpm,
    fpm.doubly_robust,
    fpm.ipw,
    partial(fpm.calibration, method="raking"),
    partial(fpm.calibration, method="model"),
    fpm.mass_imputation,
    partial(fpm.mass_imputation, method="pmm"),
    partial(fpm.integrative_fpm, flexible=True),
]


def tables(rows=1500, lost=(0.3, 0.1)):
    """The population's mean of y is 0.5, and nonprob's is 1.2."""
    rng = np.random.default_rng(0)
    frames = []
    for shift, men, rate in zip((0.5, 0), (0.7, 0.5), lost, strict=True):
        frame = pd.DataFrame({"x": rng.normal(shift, 1, rows), "w": 1000.0})
        frame["sex"] = np.where(rng.random(rows) < men, "m", "f")
        frame["y"] = frame.x + (frame.sex == "m") + rng.normal(size=rows)
        frames.append(
            frame.assign(**{c: frame[c].mask(rng.random(rows) < rate) for c in ("x", "sex")})
        )
    return frames


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_incomplete_confounder_is_still_adjusted_for(estimator):
    """Leaving the rows with gaps unadjusted would give 0.71."""
    panel, survey = tables(6000)
    with pytest.warns(fpm.IntegrativeFPMWarning, match="missing values in 'x', 'sex' were kept"):
        fit = estimator("y ~ x + sex", panel, survey, weights="w", missing="keep")
    assert abs(fit.est - 0.5) < 3 * fit.se < 0.11
    assert fit.weights is None or fit.weights.index.equals(panel.index)


def test_one_covariate_gives_the_two_phase_regression_estimator_and_its_variance():
    panel, survey = tables(4000, (0.4, 0.5))
    fit = fpm.calibration("y ~ x", panel, survey, weights="w", missing="keep")
    known = panel.dropna(subset="x")
    slope = np.polyfit(known.x, known.y, 1)[0]
    assert fit.est == pytest.approx(panel.y.mean() + slope * (survey.x.mean() - panel.x.mean()))
    assert fit.v1 == pytest.approx(slope**2 * survey.x.var() / survey.x.count(), rel=0.01)


@pytest.mark.parametrize("terms", ["x + sex", "x * sex"])
def test_the_bootstrap_agrees(terms):
    panel, survey = tables(lost=(0.4, 0.4))
    call = partial(fpm.calibration, f"y ~ {terms}", panel, survey, weights="w", missing="keep")
    assert call(variance=fpm.Bootstrap(300)).se == pytest.approx(call().se, rel=0.12)


@pytest.mark.parametrize("estimator", [fpm.integrative_fpm, ESTIMATORS[3]])
@pytest.mark.parametrize("reference", ["survey", "margins"])
def test_the_weights_balance_the_rows_that_have_a_value(reference, estimator):
    panel, survey = tables()
    women = (survey.sex.dropna() == "f").mean()
    prob = {"prob": survey, "weights": "w"}
    if reference == "margins":
        margins = {"x": survey.x.mean(), "sex": {"f": women, "m": 1 - women}}
        prob = {"prob": fpm.Totals(margins, 1.5e6)}
    fit = estimator("y ~ x + sex", panel, **prob, missing="keep")
    weights = fit.weights
    assert weights.min() > 0 and weights.sum() == pytest.approx(1.5e6)
    assert np.average(panel.y, weights=weights) == pytest.approx(fit.est)
    x, sex = panel.x.dropna(), panel.sex.dropna()
    assert np.average(x, weights=weights[x.index]) == pytest.approx(survey.x.mean())
    assert np.average(sex == "f", weights=weights[sex.index]) == pytest.approx(women)
    shown = fit.balance().loc["x", ["population", "raw", "weighted"]].tolist()
    assert shown == pytest.approx([survey.x.mean(), x.mean(), survey.x.mean()])


def test_weigh_allows_for_the_rows_of_the_survey_that_lack_a_value():
    """With y = x and nonprob complete, the estimate is the survey's mean among its answers."""
    panel, survey = tables(lost=(0, 0.5))
    panel = panel.assign(y=panel.x, base=1 + panel.index % 2)
    found = fpm.weigh("~ x", panel, survey, weights="w", base_weights="base").mean("y").iloc[0]
    assert found.est == pytest.approx(survey.x.mean())
    assert found.se == pytest.approx(survey.x.sem(), rel=0.01)


def test_options_that_have_nothing_to_do_change_nothing():
    call = partial(fpm.ipw, "y ~ x + sex", *tables(lost=(0, 0)), weights="w")
    plain, fit = call(), call(missing="keep", unmatched="merge")
    assert (fit.est, fit.se, fit.notes) == (plain.est, plain.se, plain.notes)


def test_a_row_without_an_outcome_still_goes():
    panel, survey = tables()
    panel.loc[:9, "y"] = np.nan
    fit = fpm.ipw("y ~ x", panel, survey, weights="w", missing="keep")
    assert fit.weights.index.tolist() == list(range(10, 1500))


def test_a_level_that_missing_values_emptied():
    panel, survey = tables(lost=(0, 0))
    survey.loc[survey.sex == "m", "x"] = np.nan
    with pytest.raises(fpm.DataError, match=r"'m'.*missing values in 'x'.*missing='keep'"):
        fpm.ipw("y ~ x + sex", panel, survey, weights="w")


def jobs(in_panel, in_survey, ordered=False):
    rng = np.random.default_rng(0)
    frames = [pd.DataFrame({"job": np.repeat([*"abcde"], n)}) for n in (in_panel, in_survey)]
    kind = pd.CategoricalDtype([*"abcde"], ordered=ordered)
    return [f.astype(kind).assign(y=rng.normal(size=len(f)), w=100.0) for f in frames]


@pytest.mark.parametrize(
    ("in_panel", "in_survey", "ordered", "pool"),
    [
        ([90, 20, 80, 70, 0], [90, 20, 80, 70, 5], False, "be"),
        ([90, 20, 80, 4, 0], [90, 20, 80, 6, 5], False, "bde"),
        ([3, 20, 80, 70, 0], [0, 20, 80, 70, 5], False, "abe"),
        ([90, 20, 80, 70, 0], [90, 20, 80, 70, 5], True, "de"),
        ([20, 90, 0, 4, 80], [20, 90, 5, 4, 80], True, "cde"),
    ],
)
@pytest.mark.parametrize("estimator", ESTIMATORS[1:4])
def test_merging_equals_recoding(estimator, in_panel, in_survey, ordered, pool):
    frames = jobs(in_panel, in_survey, ordered)
    with pytest.warns(fpm.IntegrativeFPMWarning, match=", ".join(map(repr, pool))):
        fit = estimator("y ~ job", *frames, weights="w", unmatched="merge")
    recoded = [f.assign(job=f.job.astype(str).replace([*pool], "pool")) for f in frames]
    expected = estimator("y ~ job", *recoded, weights="w")
    assert (fit.est, fit.se) == pytest.approx((expected.est, expected.se))
    assert set(fit.by("job").index) == set(frames[0].job) & set(frames[1].job)


def test_merging_with_margins_and_a_census():
    panel, survey = jobs([90, 20, 80, 70, 0], [90, 20, 80, 70, 5])
    counts = 100 * survey.job.value_counts()
    means = panel.groupby("job", observed=True).y.mean()
    expected = counts @ pd.concat([means, pd.Series({"e": means["b"]})]) / counts.sum()
    for prob in (fpm.Totals({"job": counts}), fpm.Census(counts.reset_index(), counts="count")):
        fit = fpm.calibration("y ~ job", panel, prob, unmatched="merge")
        assert fit.est == pytest.approx(expected)


def test_labels_that_never_agree_are_not_merged_away():
    frames = jobs([90, 90, 0, 0, 0], [0, 0, 90, 90, 0])
    with pytest.raises(fpm.DataError, match=r"same label in both\.$"):
        fpm.ipw("y ~ job", *frames, weights="w", unmatched="merge")
