"""The audit: its errors and typical bias by hand, the forms of `known`, and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit, logit

import integrativefpm as fpm

TICKS = ["q0", "q1", "q2", "q3"]
FIGURES = ["known", "naive", "est", "error", "se", "sd"]


def simulate(size=8000):
    """A population, a panel that a hidden trait draws people to, and a Poisson survey."""
    rng = np.random.default_rng(0)
    x, trait = rng.normal(size=(2, size))
    people = pd.DataFrame({"x": x, "region": rng.choice([*"NSW"], size)})
    for place, name in enumerate([*TICKS, "vote"]):
        people[name] = 1 * (rng.random(size) < expit(x / 2 + trait * (place - 1.5) / 2))
    people["income"] = 50 + 5 * x + 4 * trait + rng.normal(0, 8, size)
    people["party"] = np.array([*"abc"])[np.digitize(trait + rng.normal(size=size), [-0.5, 0.8])]
    panel = people[rng.random(size) < expit(-2.3 + 0.4 * x + 0.6 * trait)]
    return people, panel, people[rng.random(size) < 0.08].assign(w=12.5)


PEOPLE, PANEL, SURVEY = simulate()
KNOWN = PEOPLE[[*TICKS, "income"]].mean().to_dict()
PARTY = PEOPLE.party.value_counts(normalize=True).sort_index().to_dict()


def weigh(terms="x + region", panel=PANEL, **options):
    return fpm.weigh(f"~ {terms}", panel, SURVEY, weights="w", **options)


@pytest.fixture(scope="module")
def panel():
    return weigh()


@pytest.fixture(scope="module")
def audit(panel):
    return panel.audit(KNOWN | {"income": (KNOWN["income"], 0.7), "party": PARTY})


def deviation(y, weights):
    return np.sqrt(np.average((y - np.average(y, weights=weights)) ** 2, weights=weights))


def test_the_errors_and_the_bias_follow_the_formula(panel, audit):
    table = audit.to_frame()
    known = KNOWN | {f"party == '{level}'": share for level, share in PARTY.items()}
    assert list(table.index) == [*KNOWN, "party: a", "party: b", "party: c"]
    excess = []
    for (text, value), row in zip(known.items(), table[FIGURES].to_numpy(), strict=True):
        y, own = 1.0 * PANEL.eval(text), panel.mean(text).iloc[0]
        se, sd = np.hypot(own.se, 0.7 * (text == "income")), deviation(y, panel.weights)
        np.testing.assert_allclose(row, [value, y.mean(), own.est, own.est - value, se, sd])
        excess.append(((own.est - value) ** 2 - se**2) / sd**2)
    assert audit.bias**2 == pytest.approx((sum(excess[:5]) + np.mean(excess[5:])) / 6)


def test_means_and_shares_keep_their_estimates_and_add_the_bias(panel, audit):
    ordinary, total = (own.mean("income", by="region", where="q0 == 1") for own in (panel, audit))
    rows = PANEL.assign(w=panel.weights).query("q0 == 1").groupby("region")
    added = audit.bias**2 * np.array([deviation(own.income, own.w) ** 2 for _, own in rows])
    variance = ordinary.se**2 + added
    limits = stats.t.interval(0.95, 6 * (variance / added) ** 2, ordinary.est, np.sqrt(variance))
    np.testing.assert_array_equal(total.est, ordinary.est)
    np.testing.assert_allclose(total[["se", "ci_low", "ci_high"]].T, [np.sqrt(variance), *limits])

    ordinary, total = (own.shares("vote", alpha=0.1) for own in (panel, audit))
    spread = ordinary.est * (1 - ordinary.est)
    variance = ordinary.se**2 + audit.bias**2 * spread
    degrees = 6 * (variance / (audit.bias**2 * spread)) ** 2
    limits = stats.t.interval(0.9, degrees, logit(ordinary.est), np.sqrt(variance) / spread)
    np.testing.assert_allclose(total[["ci_low", "ci_high"]].T, expit(limits))
    assert audit.mean("vote", alpha=0.1).ci_low.item() == pytest.approx(total.ci_low[1])


def test_a_book_has_the_same_intervals_says_so_and_keeps_its_marks(panel, audit):
    plain, book = (own.tabulate(["party", "income"], by="q3") for own in (panel, audit))
    columns = ["est", "se", "ci_low", "ci_high"]
    expected = pd.concat([audit.shares("party"), audit.mean("income")])
    np.testing.assert_allclose(book.to_frame().query("by == 'Total'")[columns], expected[columns])
    assert book.to_frame().higher_than.equals(plain.to_frame().higher_than)
    assert "total-error" in book.to_html() and "total-error" not in plain.to_html()


@pytest.mark.parametrize(
    ("terms", "benchmark", "without", "options"),
    [
        ("x + region + q0", "q0", "x + region", {}),
        ("x + region * q0", "q0", "x + region", {"method": "raking", "bounds": (0.2, 5)}),
        ("x + I(income > 50)", "income", "x", {"base_weights": 1 + PANEL.q1}),
        ("x + income + q0", "income > 55", "x + q0", {"clusters": PANEL.index // 30}),
        ("x + q0 + q1 + q2", "q0 * q1", "x + q2", {"method": "linear"}),
        ("x + region + income", "income", "x + region", {"flexible": True}),
    ],
)
def test_a_benchmark_that_the_formula_uses_is_left_out(terms, benchmark, without, options):
    row = weigh(terms, **options).audit({benchmark: PEOPLE.eval(benchmark).mean()}).to_frame()
    expected = weigh(without, **options).mean(benchmark)
    np.testing.assert_allclose(row[["est", "se"]], expected[["est", "se"]], rtol=1e-6)
    assert row.reweighted.item()


@pytest.mark.parametrize("reference", [fpm.SurveyDesign(SURVEY, "w"), fpm.Census(PEOPLE)])
def test_a_benchmark_that_other_margins_fix_is_left_out(reference):
    copies = PANEL.assign(north=PANEL.region == "N", twice=2 * PANEL.x)
    copies["place"] = PANEL.party.where(PANEL.region != "N", "north")
    weighted = fpm.weigh("~ x + region", copies, reference)
    found = weighted.audit(KNOWN | {"north": 1 / 3, "twice": 0, "place": {"north": 0.3, "a": 0.2}})
    assert list(found.to_frame().index) == [*KNOWN, "place: a"]
    assert any("'north', 'twice', 'place: north'" in note for note in found.notes)
    with pytest.raises(fpm.DataError, match="other margins fix.*'north'"):
        weighted.audit({"north": 1 / 3})


@pytest.mark.parametrize("gaps_in", [["north", "close"], ["north", "close", "region"]])
def test_a_copy_of_a_covariate_is_left_out_although_it_has_gaps(gaps_in):
    copies = PANEL.assign(north=1.0 * (PANEL.region == "N"), close=PANEL.x + PANEL.q0 / 2)
    copies.loc[copies.index[::7], gaps_in] = np.nan
    found = weigh(panel=copies).audit(KNOWN | {"north": 1 / 3, "close": 0.25})
    assert list(found.to_frame().index) == [*KNOWN, "close"]


def test_every_form_of_known_values_gives_the_same_audit(panel):
    expected = panel.audit(KNOWN | {"party": PARTY})
    rows = [(name, None, value) for name, value in KNOWN.items()]
    rows += [("party", level.upper(), share) for level, share in PARTY.items()]
    cells = PEOPLE[[*KNOWN, "party"]].value_counts().rename("n").reset_index()
    for known in (
        pd.DataFrame(rows, columns=["Variable", "Level", "Value"]),
        fpm.Census(PEOPLE[[*KNOWN, "party"]]),
        fpm.Census(cells, "n"),
        fpm.Totals(KNOWN | {"party": PEOPLE.party.value_counts().sort_index()}),
        [pd.Series(KNOWN), {"q0": 0.9, "party": pd.Series(PARTY)}],
    ):
        found = panel.audit(known)
        np.testing.assert_allclose(found.to_frame()[FIGURES], expected.to_frame()[FIGURES])
        assert found.bias == pytest.approx(expected.bias)


def test_rare_levels_that_the_panel_missed_count_as_error_without_a_warning(panel):
    rare = PEOPLE.party.mask(PEOPLE.index < 600, "minor " + (PEOPLE.index // 10).astype(str))
    shares = rare.value_counts(normalize=True).sort_index()
    listed = panel.audit(KNOWN | {"party": shares})
    counted = panel.audit([KNOWN, fpm.Census(PEOPLE[[]].assign(party=rare))])
    assert listed.notes == counted.notes == () and listed.bias == pytest.approx(counted.bias)
    assert listed.to_frame().error["party: minor 0"] == pytest.approx(-10 / len(PEOPLE))


def test_a_survey_adds_its_design_variance_among_those_who_answered(panel):
    other = PEOPLE.assign(w=10 + PEOPLE.q0, group=PEOPLE.index // 20, id=PEOPLE.index)[:600].copy()
    other.loc[::5, "income"] = np.nan
    design = fpm.SurveyDesign(other, "w", clusters="group")
    row = panel.audit(design, questions=["income"]).to_frame().iloc[0]
    weights = other.w * other.income.notna()
    mean = (weights * other.income).sum() / weights.sum()
    totals = (weights * (other.income - mean) / weights.sum()).groupby(other.group).sum()
    variance = 30 * totals.var() + panel.mean("income").se.item() ** 2
    assert [row.known, row.se**2] == pytest.approx([mean, variance])

    with pytest.warns(fpm.IntegrativeFPMWarning, match="'id' is no benchmark"):
        found = weigh(panel=PANEL.assign(id=PANEL.index, w=1)).audit(design)
    assert set(found.to_frame().question) == set(PEOPLE)
    assert any("even 'x', 'region' of the formula" in note for note in found.notes)


def test_the_error_shared_with_the_reference_cancels():
    design = fpm.SurveyDesign(SURVEY, "w")
    row = (
        fpm.weigh("~ x + region", PANEL, design)
        .audit(design, questions="income")
        .to_frame()
        .iloc[0]
    )
    fit = fpm.ipw("income ~ x + region", PANEL, design, propensity="calibration")
    both = fit.combine()
    assert row.se**2 == pytest.approx(fit.v2 + both.direct.se**2 - fit.v1)
    assert row.se == pytest.approx(both.difference.se, rel=0.02)


def test_refusals_leave_the_base_unless_their_share_is_known():
    refused = PANEL.party.mask(PANEL.q1 * PANEL.q2 == 1, "Refused")
    weighted = weigh(panel=PANEL.assign(party=refused))
    answered = weighted.shares("party", where="party != 'Refused'").est[[*"abc"]]
    np.testing.assert_allclose(weighted.audit({"party": PARTY}).to_frame().est, answered)
    found = weighted.audit({"party": {"Refused": 0.1, "a": 0.3}}).to_frame().est
    np.testing.assert_allclose(found, weighted.shares("party").est[["Refused", "a"]])


def test_counted_rows_units_and_a_files_own_weights(panel):
    cells = PANEL[["region", *TICKS]].value_counts().rename("n").reset_index()
    ticks = {name: KNOWN[name] for name in TICKS}
    counted = weigh("region + q0", cells, freq_weights="n").audit(ticks).to_frame()
    rows = weigh("region + q0").audit(ticks).to_frame()
    np.testing.assert_allclose(counted[[*FIGURES, "n"]], rows[[*FIGURES, "n"]], rtol=1e-7)
    cents = panel.audit({"1e9 + 100 * income": 1e9 + 100 * KNOWN["income"]})
    assert cents.bias == pytest.approx(panel.audit({"income": KNOWN["income"]}).bias)
    fixed = fpm.Weighted.from_weights(PANEL, panel.weights)
    found = fixed.audit(KNOWN)
    np.testing.assert_allclose(found.to_frame().se, [fixed.mean(y).se.item() for y in KNOWN])
    assert "typically off" in str(found) and found.mean("vote").se.item() > found.bias * 0.4


def test_no_error_beyond_sampling_leaves_the_intervals_alone(panel):
    found = panel.audit({name: panel.mean(name).est.item() + 0.001 for name in KNOWN})
    assert found.bias == 0 and found.notes == () and "no widening" in " ".join(str(found).split())
    pd.testing.assert_frame_equal(found.shares("party"), panel.shares("party"))


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (dict(list(KNOWN.items())[:4]), "only 4 benchmarks"),
        (KNOWN | {"income": 70}, "misses the known value of 'income'"),
        (fpm.Census(PEOPLE.assign(party=PEOPLE.party.mask(PEOPLE.x > 1, "d"))), "Nobody.*'d'"),
        (KNOWN | {"party": {"a": 0.5, "b": 0.5}}, "sum to 1 without 'c'"),
    ],
)
def test_warnings(panel, known, message):
    with pytest.warns(fpm.IntegrativeFPMWarning, match=message):
        panel.audit(known)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"q0": -0.1}, r"'q0' is -0.1, outside \[0, 1\]"),
        ({"q0": 48}, "'q0' is 48.*percentage, write 0.48"),
        ({"q0": (0.48, 1.2)}, "'q0' is 1.2.*write 0.012"),
        ({"party": {"a": 30, "b": 70}}, "'a' in 'party' is 30.*percentage"),
        ({"party": {"a": 0.7, "b": 0.7}}, "'party' sum to 1.4"),
        ({"party": {"a": 0.2, "b": 0.2, "c": 0.2}}, "'party' sum to 0.6"),
        ({"party": {"a": 0.2, "A": 0.2}}, "each level once"),
        ({"party": {"d": 0.2}}, "'d', which is no level"),
        ({"party": {"a": 0.3, "b": 0.3, "c": 0.3, "d": 0.1}}, "'d', which is no level"),
        ({"party": {"a": 0.3, "d": 0.001}}, "'d', which is no level"),
        ({"party": {}}, "'party' has no known share"),
        ({"party": 0.3}, "'party' cannot be estimated"),
        ({"incme": 50}, "'incme' cannot be estimated.*Did you mean 'income'"),
        ({"income": 50_000}, "'income' is 50000, but its answers"),
        ({"income": "50"}, "'income' must be a number"),
        ({"income": (50, -1)}, "'income' must be a number"),
        ({"q0": np.nan}, "'q0' must be a number"),
        ({}, "no question"),
        (0.3, "must be a dict"),
        (SURVEY, "SurveyDesign"),
        (fpm.Census(PEOPLE[["party"]].replace("a", "z")), "no question"),
    ],
)
def test_bad_input_is_named(panel, known, message):
    with pytest.raises(fpm.DataError, match=message):
        panel.audit(known)


def test_a_chosen_question_must_be_known_and_coded_alike(panel):
    census = fpm.Census(PEOPLE.assign(q0=PEOPLE.q0 + 1, party=PEOPLE.party.replace("a", "z")))
    for question in ("q0", "party"):
        with pytest.raises(fpm.DataError, match=f"'{question}'.*Code both alike"):
            panel.audit(census, questions=[question])
    with pytest.raises(fpm.DataError, match="no value for 'vote'"):
        panel.audit(KNOWN, questions=["q0", "vote"])


def test_it_is_shown_and_stored(audit):
    table, copy = audit.to_frame(), pickle.loads(pickle.dumps(audit))
    assert str(copy) == str(audit) and copy.shares("vote").equals(audit.shares("vote"))
    for text in (f"{100 * table.error.q0:+.1f}", f"{50 * audit.bias:.1f} points", "On 6 questions"):
        assert text in " ".join(str(audit).split()) and text in audit._repr_html_()
    assert f"{50 * audit.bias:.1f} points" in audit.methodology()
    dots = audit.plot(Figure().subplots()).containers[0].lines[0].get_xdata()
    np.testing.assert_allclose(np.sort(dots.astype(float)), np.sort(table.error / table.sd))
    again = pickle.loads(pickle.dumps(weigh("x + q0"))).audit(KNOWN)
    assert again.bias == pytest.approx(weigh("x + q0").audit(KNOWN).bias)
