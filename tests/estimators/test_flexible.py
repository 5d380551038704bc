"""flexible=True, and the check that points to it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from populations import EVERY, TERMS, each, figures, sampled
from scipy.special import expit

import integrativefpm as fpm


def rough(seed, size=40_000, noise=0, pair=False):
    """The young and the old stay away, and the outcome bends with age; or the same for a pair."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(rng.normal(size=(size, noise + 1))).add_prefix("x")
    people["age"], people["sex"] = rng.uniform(18, 80, size), rng.choice(["f", "m"], size)
    z = (people.age - 49) / 18
    shape = z * people.x0 if pair else z**2
    survey = people[rng.random(size) < 0.05].assign(weight=20.0)
    people["y"] = z + 0.5 * (people.sex == "m") - 0.8 * shape + rng.normal(size=size)
    people["yes"], people["count"] = 1 * (people.y > 0), rng.poisson(np.exp(0.6 * z) + z**2)
    panel = people[rng.random(size) < expit(-2.8 + 0.3 * z - 0.5 * shape)]
    return {"nonprob": panel, "prob": survey, "weights": "weight"}, people


def missed(fit):
    return [note for note in fit.notes if note.startswith("The formula misses")]


@pytest.mark.parametrize(("y", "family"), [("y", "auto"), ("yes", "auto"), ("count", "poisson")])
def test_it_removes_the_bias_of_a_curve_for_every_family(y, family):
    data, people = rough(0)
    plain, fit = (
        fpm.integrative_fpm(f"{y} ~ .", **data, family=family, flexible=f) for f in (False, True)
    )
    assert abs(plain.est - people[y].mean()) > 3 * plain.se
    assert abs(fit.est - people[y].mean()) < 3 * fit.se
    assert np.average(data["nonprob"][y], weights=fit.weights) == pytest.approx(fit.est)
    groups = fit.by("sex")
    assert ((groups.est - people.groupby("sex")[y].mean()).abs() < 3 * groups.se).all()
    assert str(pickle.loads(pickle.dumps(fit)).by("sex")) == str(groups)


def test_its_standard_error_matches_the_errors_and_the_bootstrap():
    errors = []
    for seed in range(40):
        data, people = rough(seed, 12_000)
        fit = fpm.integrative_fpm("y ~ .", **data, flexible=True)
        errors.append((fit.est - people.y.mean()) / fit.se)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.3)
    resampled = fpm.integrative_fpm("y ~ .", **data, flexible=True, variance=fpm.Bootstrap(300))
    assert (resampled.est, resampled.se) == (
        pytest.approx(fit.est),
        pytest.approx(fit.se, rel=0.15),
    )


def test_it_is_invariant_to_the_seed_order_units_baseline_and_counting(pair):
    fit = fpm.integrative_fpm(f"y ~ {TERMS}", **pair, flexible=True)

    def changed(frame):
        kind = pd.Categorical(frame.kind, ["r", "q", "p"])
        return frame.assign(a=100 * frame.a + 7, kind=kind).sample(frac=1, random_state=0)

    other = {
        "nonprob": changed(pair["nonprob"]),
        "prob": changed(pair["prob"]),
        "weights": "weight",
    }
    again = fpm.integrative_fpm(f"y ~ {TERMS}", **other, flexible=True, seed=5)
    assert [again.est, again.se] == figures(fit)
    nonprob = pair.pop("nonprob")
    copies = 1 + np.arange(len(nonprob)) % 2
    counted = fpm.integrative_fpm(
        f"y ~ {TERMS}", nonprob, **pair, flexible=True, freq_weights=copies
    )
    repeated = fpm.integrative_fpm(
        f"y ~ {TERMS}", nonprob.loc[nonprob.index.repeat(copies)], **pair, flexible=True
    )
    assert [counted.est, counted.se] == figures(repeated)


def test_it_selects_where_rows_are_scarce_and_finds_a_pair_among_many():
    data, people = rough(0, 20_000, noise=200, pair=True)
    fit = fpm.integrative_fpm("y ~ .", **data, flexible=True)
    assert fit.penalty is not None and len(fit.beta_selected) < 60
    assert abs(fit.est - people.y.mean()) < 3 * fit.se


def test_it_works_with_a_census_and_is_in_compare():
    data, people = rough(0)
    census = fpm.Census(people[["age", "sex"]])
    compared = fpm.compare("y ~ age + sex", data["nonprob"], census)
    fit = fpm.integrative_fpm("y ~ age + sex", data["nonprob"], census, flexible=True)
    assert compared["flexible"].est == fit.est and "flexible" in str(compared.summary())
    assert fit.v1 == 0 and abs(fit.est - people.y.mean()) < 3 * fit.se


@pytest.mark.parametrize(
    "options",
    [
        {"lambda_a": 0.1, "lambda_b": 0.1},
        {"variance": "paper"},
        {"flexible": "yes"},
        {"prob": fpm.Totals({"a": 0}, 6000), "weights": None},
    ],
)
def test_it_is_refused_where_it_cannot_act(pair, options):
    with pytest.raises(fpm.DataError, match="flexible"):
        fpm.integrative_fpm("y ~ a", **pair | {"flexible": True} | options)


@each(EVERY, but=["nearest"])
def test_the_check_names_the_curve_and_changes_no_number(estimator):
    data = rough(0)[0]
    fit, unchecked = (estimator("y ~ .", **data, check=check) for check in (True, False))
    assert "a curve in age" in missed(fit)[0] and "flexible=True" in missed(fit)[0]
    assert (fit.est, fit.se, []) == (unchecked.est, unchecked.se, missed(unchecked))


@pytest.mark.parametrize(("size", "noise"), [(40_000, 0), (40_000, 45), (400_000, 2)])
def test_the_check_gives_the_move_of_a_pair(size, noise):
    data = rough(0, size, noise, pair=True)[0]
    with pytest.warns(fpm.IntegrativeFPMWarning, match="x0 by age"):
        fit = fpm.integrative_fpm("y ~ .", **data)
    move = float(missed(fit)[0].split("about ")[1].split(",")[0])
    assert move == pytest.approx(
        fpm.integrative_fpm("y ~ .", **data, flexible=True).est - fit.est, rel=0.3
    )


def test_the_check_sees_a_confounder_that_selection_dropped(pair):
    penalty = fpm.Penalty(lambda_alpha=10, lambda_beta=10)
    assert (
        "the unselected a"
        in missed(fpm.integrative_fpm(f"y ~ {TERMS}", **pair, penalty=penalty))[0]
    )


def test_the_check_is_quiet_where_the_formula_is_right():
    fits = [fpm.doubly_robust(f"y + yes ~ {TERMS}", **sampled(seed)[0]) for seed in range(30)]
    assert sum(bool(missed(fit)) for both in fits for fit in both.values()) <= 2
