"""Result.by, Result.difference and Result.total."""

import numpy as np
import pandas as pd
import pytest
from populations import EVERY, TERMS, each, figures, sampled

import integrativefpm as fpm


def with_column(pair, name, make):
    return pair | {sample: pair[sample].assign(**{name: make}) for sample in ("nonprob", "prob")}


@each(EVERY)
def test_one_subgroup_is_the_whole(pair, estimator):
    fit = estimator(f"yes ~ {TERMS}", **with_column(pair, "everyone", "all"))
    assert list(fit.by("everyone").loc["all", ["est", "se"]]) == figures(fit)


def test_subgroups_add_up_and_carry_their_labels(pair):
    fit = fpm.integrative_fpm(f"y ~ {TERMS}", **pair)
    table = fit.by(["kind", "zone"], alpha=0.1)
    assert table.index.names == ["kind", "zone"]
    assert list(table.index) == [(kind, zone) for kind in "pqr" for zone in range(3)]
    balanced = fit.by("kind")
    assert np.average(balanced.est, weights=balanced.population_size) == pytest.approx(fit.est)
    np.testing.assert_allclose(table.naive, pair["nonprob"].groupby(["kind", "zone"]).y.mean())
    np.testing.assert_allclose(table.ci_high - table.est, 1.644854 * table.se, rtol=1e-6)
    gap = fit.difference(["kind", "zone"], ("q", 0), ("p", "2"))
    assert gap.est == pytest.approx(table.est["q", 0] - table.est["p", 2])


@pytest.mark.parametrize("estimator", [fpm.ipw, fpm.doubly_robust, fpm.calibration])
def test_v2_is_the_derivative_in_each_row(estimator):
    """Dropping one row at a time is a jackknife, which a linearisation must approach."""
    pair = sampled(0, size=60_000, intercept=-6.2, fraction=0.01)[0]
    nonprob, formula = pair["nonprob"], "y ~ a + b"

    def in_zone(rows):
        return estimator(formula, **pair | {"nonprob": rows}).by("zone").loc[0]

    left_out = [in_zone(nonprob.drop(label)).est for label in nonprob.index]
    jackknife = np.var(left_out) * len(nonprob)
    assert np.sqrt(in_zone(nonprob).v2) == pytest.approx(np.sqrt(jackknife), rel=0.1)


def test_thin_absent_and_missing_subgroups_are_reported(pair):
    pair = with_column(pair, "band", lambda frame: np.where(frame.c > 2.2, "few", "many"))
    pair["prob"].iloc[:3, -1] = ["stray", None, None]
    with pytest.warns(fpm.IntegrativeFPMWarning) as caught:
        table = fpm.ipw(f"y ~ {TERMS}", **pair).by("band")
    assert table.thin.to_dict() == {"few": True, "many": False}
    text = " ".join(str(warning.message) for warning in caught)
    assert all(part in text for part in ("Thin subgroups", "'stray'", "2 of prob"))


@pytest.mark.filterwarnings("error")
def test_imputation_says_when_it_cannot_see_a_subgroup(pair):
    fit = fpm.mass_imputation(f"y ~ {TERMS}", **pair)
    assert len(fit.by("kind")) == 3
    with pytest.warns(fpm.IntegrativeFPMWarning, match="no term for the subgroups"):
        fit.by("zone")


def test_a_census_of_cells_gives_post_stratified_means():
    pair, people = sampled(0)
    nonprob, cells = pair["nonprob"], people.groupby("kind").size().reset_index(name="n")
    by_kind, shares = nonprob.groupby("kind").y, cells.n.to_numpy() / len(people)
    rows = by_kind.size()
    # The leverage correction turns the usual divisor n into n - 1 once more.
    variances = by_kind.var() / (rows - 1) * (1 - rows / cells.n.to_numpy())
    for reference in (fpm.Census(cells, "n"), fpm.Totals({"kind": people.kind.value_counts()})):
        fit = fpm.calibration("y ~ kind", nonprob, reference)
        assert list(fit.total) == pytest.approx(
            [6000 * shares @ by_kind.mean(), 6000 * np.sqrt(shares**2 @ variances)]
        )
        np.testing.assert_allclose(fit.by("kind")[["est", "v2"]].T, [by_kind.mean(), variances])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.by("zoen"), "Did you mean 'zone'"),
        (lambda fit: fit.by("yes"), "prob has no column 'yes'"),
        (lambda fit: fit.by("c"), "bands"),
        (lambda fit: fit.by([]), "at least one"),
        (lambda fit: fit.by("zone", alpha=95), "alpha"),
        (lambda fit: fit.difference("kind", "p", "z"), "'z' is not a subgroup"),
        (lambda fit: fit.difference("kind", "p", "p"), "two different"),
    ],
)
def test_bad_requests(pair, ask, message):
    with pytest.raises(fpm.DataError, match=message):
        ask(fpm.ipw("y ~ a", **pair))


def test_later_edits_of_the_frames_do_not_reach_a_result(pair):
    fit = fpm.ipw("y ~ a", **pair)
    before = fit.by("zone")
    for column in ("zone", "a", "y"):
        pair["nonprob"].loc[:, column] = 0
    pd.testing.assert_frame_equal(fit.by("zone"), before)
