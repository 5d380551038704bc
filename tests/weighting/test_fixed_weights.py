"""Weighted.from_weights, filters and offsets, against stored outputs of R survey."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm

STORED = Path(__file__).resolve().parents[2] / "reference_r_outputs"
CASES = json.loads((STORED / "fixed_weights" / "fixed_weights.json").read_text())["cases"]
POLL = pd.read_csv(STORED / "weigh" / "panel.csv").assign(
    house=lambda t: t.index // 4, side=lambda t: np.where(t.voted, "voter", "abstainer")
)
OLDER = "age >= 50"
ASK = {
    "mean": lambda p: p.mean("income"),
    "total": lambda p: p.total("income"),
    "domain": lambda p: p.mean("trust"),
    "shares": lambda p: p.shares("party"),
    "by": lambda p: p.mean("income", "party"),
    "totals_by": lambda p: p.total("income", "party"),
    "ratio": lambda p: p.ratio("rent", "income"),
    "quantile": lambda p: p.quantile("income", [0.25, 0.5, 0.9]),
    "older_mean": lambda p: p.mean("income", where=OLDER),
    "older_total": lambda p: p.total("income", where=OLDER),
    "older_shares": lambda p: p.shares("party", where=OLDER),
    "older_gaussian": lambda p: p.regress("income ~ age + party", where=OLDER).to_frame(),
    "two_labels": lambda p: p.regress("side ~ age + party").to_frame(),
    "gaussian_offset": lambda p: p.regress("income ~ age + offset(rent)", "gaussian").to_frame(),
    "binomial_offset": lambda p: p.regress("voted ~ party + offset(age / 30)").to_frame(),
    "poisson_offset": lambda p: p.regress("visits ~ offset(log(age)) + sex", "poisson").to_frame(),
}


@pytest.fixture(scope="module", params=CASES, ids=["rows", "clusters"])
def case(request):
    clusters = "house" if request.param["clustered"] else None
    return fpm.Weighted.from_weights(POLL, "base", clusters), request.param


@pytest.mark.parametrize("name", ASK)
def test_estimates_and_standard_errors_are_those_of_r(case, name):
    panel, in_r = case
    for column in ("est", "se"):
        np.testing.assert_allclose(ASK[name](panel)[column], in_r["estimates"][name][column], 1e-6)


def test_intervals_and_differences_are_those_of_r(case):
    panel, in_r = case
    limits = ["ci_low", "ci_high"]
    np.testing.assert_allclose(panel.mean("income")[limits].iloc[0], in_r["mean_interval"], 1e-9)
    np.testing.assert_allclose(panel.mean("voted")[limits].iloc[0], in_r["share_interval"], 1e-9)
    gap = panel.difference("income", "party", "red", "blue")
    assert gap._asdict() == pytest.approx(in_r["difference"], rel=1e-9)


def test_the_test_of_independence_is_close_to_that_of_r(case):
    """R takes its design effects at the observed shares, and we at the expected ones."""
    panel, in_r = case
    np.testing.assert_allclose(panel.test("party", "voted")[:3], in_r["test"][:3], rtol=0.03)


def test_rows_of_weight_zero_are_ignored_and_the_scale_matters_only_to_totals():
    zeros = POLL.head(50).assign(base=0.0, party="other")
    padded = pd.concat([zeros, POLL], ignore_index=True)
    panel = fpm.Weighted.from_weights(padded, 7 * padded.base.to_numpy())
    plain = fpm.Weighted.from_weights(POLL, "base")
    pd.testing.assert_frame_equal(panel.shares("party"), plain.shares("party"))
    assert panel.total("rent").se.item() == pytest.approx(7 * plain.total("rent").se.item())
    pd.testing.assert_series_equal(panel.weights, 7 * padded.base[50:].rename("weights"))
    assert panel.relative_weights.mean() == pytest.approx(1)
    assert panel.design_effect == pytest.approx((POLL.base**2).mean() / POLL.base.mean() ** 2)


def test_it_can_be_stored_and_shown(case):
    panel = case[0]
    copy = pickle.loads(pickle.dumps(panel))
    pd.testing.assert_frame_equal(copy.mean("rent", "sex"), panel.mean("rent", "sex"))
    assert "taken as fixed" in str(copy.summary()) and "<table" in copy._repr_html_()
    assert copy.methodology() == panel.methodology()


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: fpm.Weighted.from_weights(POLL, "bass"), "Did you mean 'base'"),
        (lambda: fpm.Weighted.from_weights(POLL, "trust"), "missing in"),
        (lambda: fpm.Weighted.from_weights(POLL, "base", np.ones(900)), "one cluster"),
        (lambda: fpm.Weighted.from_weights(POLL, "base", non_answers={"a": 1}), "must list"),
        (lambda: fpm.Weighted.from_weights(POLL, "base").balance(), "balance needs the reference"),
        (lambda: fpm.Weighted.from_weights(POLL, "base").replicate_weights(), "base_weights"),
    ],
)
def test_bad_input_is_named(ask, cause):
    with pytest.raises(fpm.DataError, match=cause):
        ask()
