"""A level that one sample lacks must not move the targets of the others."""

import warnings

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm

pytestmark = pytest.mark.filterwarnings("ignore::integrativefpm.IntegrativeFPMWarning")

AGES = {"young": 0.2, "middle": 0.4, "old": 0.4}


def panel(*extra, ages=tuple(AGES)):
    """570 rows with an age, and 30 more for each `extra` label."""
    age = [*np.repeat(np.array(ages, dtype=object), [60, 240, 270]), *np.repeat(extra, 30)]
    frame = pd.DataFrame({"age": age, "sex": np.resize(["f", "m", "m"], len(age))})
    return frame.assign(y=np.random.default_rng(0).normal(size=len(age)) + (frame.age == ages[0]))


def references(shares):
    """Each kind of reference for a million people with these shares of age, half of them women."""
    cells = pd.DataFrame(
        [(age, sex, 5e5 * share) for age, share in shares.items() for sex in "fm"],
        columns=["age", "sex", "n"],
    )
    rows = cells.loc[cells.index.repeat(50)].assign(n=lambda t: t.n / 50)
    return {
        "margins": fpm.Totals({"age": shares, "sex": {"f": 5e5, "m": 5e5}}),
        "joint margin": fpm.Totals(cells.set_index(["age", "sex"]).n),
        "census": fpm.Census(cells, counts="n"),
        "survey": fpm.SurveyDesign(rows, weights="n"),
    }


KINDS = list(references(AGES))


def warned(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("formula", ["~ age + sex", "~ C(age) * sex"])
def test_a_target_of_zero_takes_nothing_from_the_others(kind, formula):
    if kind == "margins" and "*" in formula:
        formula = "~ C(age) + sex"
    reference = references({"child": 0, **AGES})[kind]
    weighted, said = warned(lambda: fpm.weigh(formula, panel("child"), reference))
    assert "'child' (30 rows of nonprob" in said and "target is 0" in said
    assert weighted.weights.groupby(panel().age).sum().div(1e6).to_dict() == pytest.approx(AGES)
    assert len(weighted.weights) == 570
    with pytest.raises(fpm.DataError, match="target is 0: .*'child'"):
        fpm.calibration(f"y {formula}", panel("child"), reference)


@pytest.mark.parametrize("kind", ["margins", "census"])
def test_a_target_of_zero_holds_for_a_computed_factor(kind):
    formula = "~ ifelse(age == 'child', 'minor', ifelse(age == 'young', 'junior', 'senior'))"
    weighted = fpm.weigh(formula, panel("child"), references({"child": 0, **AGES})[kind])
    assert weighted.shares("age").est["young"] == pytest.approx(0.2)


def test_a_zero_cell_of_an_interaction_is_refused_by_name():
    cells = {(age, sex): 1e5 for age in AGES for sex in "fm"} | {("young", "m"): 0}
    with pytest.raises(fpm.errors.IntegrativeFPMError, match="young.*m"):
        fpm.weigh("~ age * sex", panel(), fpm.Totals({("age", "sex"): cells}))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("missing", ["keep", "drop"])
def test_a_non_answer_in_nonprob_is_a_missing_value(kind, missing):
    frame, reference = panel("Refused", "DK/Ref (VOL.)"), references(AGES)[kind]
    blank = frame.assign(age=frame.age.where(frame.age.isin(list(AGES))))
    got, said = warned(lambda: fpm.weigh("~ age + sex", frame, reference, missing=missing))
    assert "'Refused' (60 rows of nonprob) is taken as a missing answer" in said
    expected = fpm.weigh("~ age + sex", blank, reference, missing=missing)
    pd.testing.assert_series_equal(got.weights, expected.weights)
    pd.testing.assert_frame_equal(got.mean("y"), expected.mean("y"))
    pd.testing.assert_series_equal(got.weights_for(frame), expected.weights_for(blank))
    fits = [fpm.calibration("y ~ age + sex", t, reference, missing=missing) for t in (frame, blank)]
    assert (fits[0].est, fits[0].se) == pytest.approx((fits[1].est, fits[1].se))


def test_those_who_answered_are_weighted_to_the_margin():
    frame = panel("Refused")
    shares = fpm.weigh("~ age", frame, fpm.Totals({"age": AGES})).shares("age").est[list(AGES)]
    assert (shares / shares.sum()).to_dict() == pytest.approx(AGES, abs=0.01)
    with pytest.raises(fpm.DataError, match="'age' is missing or 'Refused' in 30 rows"):
        fpm.weigh("~ age", frame, fpm.Totals({"age": AGES}), missing="raise")


@pytest.mark.parametrize("kind", KINDS)
def test_a_non_answer_in_the_reference_is_shared_out(kind):
    stated = {"Not stated": 0.1} | {age: 0.9 * share for age, share in AGES.items()}
    weights = fpm.weigh("~ age + sex", panel(), references(stated)[kind]).weights
    assert weights.groupby(panel().age).sum().div(1e6).to_dict() == pytest.approx(AGES)


def test_sharing_out_a_non_answer_leaves_the_other_column_of_a_joint_margin():
    cells = {(age, sex): 10 for age in AGES for sex in "fm"} | {("Refused", "f"): 40}
    weighted = fpm.weigh("~ age * sex", panel(), fpm.Totals({("age", "sex"): cells}))
    assert weighted.shares("sex").est["f"] == pytest.approx(0.7)


def test_tables_that_share_a_column_still_agree_once_its_non_answers_are_shared_out():
    cells = {(age, sex): 100 for age in AGES for sex in "fm"} | {("young", "m"): 300}
    cells = pd.Series(cells | {("Not stated", "f"): 200}).rename_axis(["age", "sex"])
    margins = fpm.Totals({"age": cells.groupby("age").sum(), ("age", "sex"): cells}, 1000)
    frame = panel()
    weights = fpm.weigh("~ age * sex", frame, margins).weights
    got = weights.groupby([frame.age, frame.sex]).sum().unstack()
    assert got.sum(axis=1).to_dict() == pytest.approx({"young": 500, "middle": 250, "old": 250})
    assert got.loc["old"].tolist() == pytest.approx(got.loc["middle"].tolist())
    assert got.f.sum() == pytest.approx(500)


def test_a_non_answer_stays_a_level_if_both_have_it_or_the_formula_names_it():
    stated = {"Refused": 0.1} | {age: 0.9 * share for age, share in AGES.items()}
    for reference in references(stated).values():
        weighted = fpm.weigh("~ age", panel("Refused"), reference)
        assert weighted.shares("age").est["Refused"] == pytest.approx(0.1)
        assert any("'Refused' is in both samples" in note for note in weighted.notes)
    named = fpm.weigh(
        "~ I(age %in% c('young', 'Refused'))", panel("Refused"), references(AGES)["census"]
    )
    assert named.shares("age").est[["young", "Refused"]].sum() == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("code", "label", "is_missing"),
    [(99, None, True), (9, None, True), (-1, None, True), (4, None, False)]
    + [(4, "Refused", True), (9, "Centenarian", False)],
)
def test_a_code_for_a_non_answer_is_not_merged(code, label, is_missing):
    frame = panel(code, ages=(1, 2, 3)).astype({"age": int})
    frame.attrs["value_labels"] = {"age": {code: label} if label else {}}
    _, said = warned(lambda: fpm.weigh("~ age", frame, fpm.Totals({"age": {1: 20, 2: 40, 3: 40}})))
    assert ("missing answer" in said, "were merged" in said) == (is_missing, not is_missing)


def test_yes_and_no_beside_a_refusal_match_a_margin_of_booleans():
    frame = pd.DataFrame({"car": ["Yes", "No", "No", "Refused"] * 50})
    table = fpm.weigh(
        "~ car", frame, fpm.Totals({"car": {True: 0.6, False: 0.4}})
    ).weighting_table()
    assert table.weighted["car", "Yes"] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("rows", "stated"),
    [
        ({6: 200, 7: 200, 8: 200, 9: 30}, {6: 20, 7: 40, 8: 40}),
        (dict.fromkeys(range(1, 6), 50), dict.fromkeys(range(1, 6), 22) | {6: 3, 7: 3, 8: 2, 9: 2}),
        ({0: 300, 1: 200, 2: 100, 3: 30, 4: 3, 7: 1}, {0: 50, 1: 25, 2: 17, 3: 6, 4: 2}),
        ({"SE": 200, "NO": 200, "FI": 100}, {"SE": 40, "NO": 20, "FI": 18, "DK": 22}),
        ({"Con": 200, "Lab": 200, "Reform": 40}, {"Con": 40, "Lab": 52, "Ref": 8}),
    ],
    ids=["next code", "codes that run on", "thin tail", "Denmark", "two names"],
)
def test_a_real_level_is_not_taken_for_a_non_answer(rows, stated):
    frame = pd.DataFrame({"x": np.repeat(list(rows), list(rows.values()))})
    margins = fpm.Totals({"x": {level: 1000 * size for level, size in stated.items()}})
    _, said = warned(lambda: fpm.weigh("~ x", frame, margins))
    assert "were merged" in said and "missing answer" not in said


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("label", ["NA", "Not applicable"])
def test_a_large_level_under_another_name_is_refused(kind, label):
    renamed = (label, "middle", "old")
    with pytest.raises(fpm.DataError, match="same levels under other names"):
        fpm.weigh("~ age", panel(*[label] * 3, ages=renamed), references(AGES)[kind])
    reference = references(dict(zip(renamed, AGES.values(), strict=True)))[kind]
    with pytest.raises(fpm.DataError, match="same levels under other names"):
        fpm.weigh("~ age", panel(*["young"] * 3), reference)


@pytest.mark.parametrize("label", ["Refused", "DK", "-99"])
def test_a_non_answer_beside_an_absent_level_is_still_missing(label):
    absent = 0.1 if label == "Refused" else 0.02
    margins = fpm.Totals({"age": AGES | {"old": 0.4 - absent, "oldest": absent}})
    _, said = warned(lambda: fpm.weigh("~ age", panel(label), margins))
    assert f"'{label}' (30 rows of nonprob) is taken as a missing answer" in said


def test_a_declared_label_is_missing_even_if_both_samples_have_it():
    stated = {"Weiß nicht": 0.1} | {age: 0.9 * share for age, share in AGES.items()}
    frame = panel("Weiß nicht")
    for reference in references(stated).values():
        weighted = fpm.weigh("~ age", frame, reference, missing="drop", non_answers=["weiß nicht"])
        assert weighted.shares("age").est.to_dict() == pytest.approx(AGES)


STATES = {"n1": 20, "n2": 3, "n3": 17, "s1": 2, "s2": 38, "s3": 20}


def by_state(kind, states):
    """Margins or a census of these states, each in the region that its first letter names."""
    cells = pd.DataFrame({"state": list(states), "n": 1e4 * np.array(list(states.values()))})
    cells["region"] = cells.state.str[0]
    if kind == "census":
        return fpm.Census(cells, counts="n")
    return fpm.Totals({name: cells.groupby(name).n.sum() for name in ("state", "region")})


@pytest.mark.parametrize("kind", ["margins", "census"])
def test_a_level_is_merged_within_the_covariate_that_it_is_nested_in(kind):
    """n2 has no rows. The rarest other state is s1, but that would move 3% to the south."""
    frame = pd.DataFrame({"state": np.repeat(["n1", "n3", "s1", "s2", "s3"], 40)})
    frame["region"] = frame.state.str[0]
    shares = fpm.weigh("~ region + state", frame, by_state(kind, STATES)).shares("state").est
    assert shares.tolist() == pytest.approx([0.2, 0.2, 0.02, 0.38, 0.2])


def test_a_level_that_the_margin_lacks_is_merged_within_its_region():
    frame = pd.DataFrame({"state": np.repeat([*STATES, "n4"], 40)})
    margins = fpm.Totals({"region": {"n": 40, "s": 60}, "state": STATES})
    weighted = fpm.weigh("~ region + state", frame.assign(region=frame.state.str[0]), margins)
    assert weighted.shares("state").est[["n2", "n4"]].tolist() == pytest.approx([0.015, 0.015])


@pytest.mark.parametrize("kind", ["margins", "census"])
@pytest.mark.parametrize("lacking", ["nonprob", "prob"])
def test_the_states_of_a_merged_region_follow_it(kind, lacking):
    """The west joins the north, the rarer region. Its state must not join s1, the rarest state."""
    in_nonprob = [*STATES, "w1"] if lacking == "prob" else [*STATES]
    states = STATES if lacking == "prob" else STATES | {"n1": 15, "w1": 5}
    frame = pd.DataFrame({"state": np.repeat(in_nonprob, 40)})
    frame["region"] = frame.state.str[0]
    shares = fpm.weigh("~ state + region", frame, by_state(kind, states)).shares("state").est
    assert shares[["n3", "s1", "s2", "s3"]].tolist() == pytest.approx([0.17, 0.02, 0.38, 0.2])


@pytest.mark.parametrize("kind", ["margins", "census"])
def test_an_unmatched_level_in_several_regions_is_named(kind):
    frame = pd.DataFrame({"state": np.repeat([*STATES], 40)})
    frame = frame.assign(region=frame.state.str[0], state=frame.state.mask(frame.index % 20 == 0))
    with pytest.raises(fpm.ConvergenceError, match="'Other' is in .* several levels of 'region'"):
        fpm.weigh("~ region + state", frame.fillna("Other"), by_state(kind, STATES))


def test_regions_keep_their_targets_if_the_absent_states_cannot_be_placed_exactly():
    """The north lacks 6 + 4 and the south 7, but the largest absent state goes to the north."""
    frame = pd.DataFrame({"state": np.repeat(["n1", "n2", "s1", "s2"], 40)})
    states = {"n1": 15, "n2": 15, "n3": 6, "n4": 4, "s1": 30, "s2": 23, "s3": 7}
    exact = {state: 1001 * share for state, share in states.items()}
    margins = fpm.Totals({"state": exact, "region": {"n": 40_040, "s": 60_060}})
    weighted = fpm.weigh("~ region + state", frame.assign(region=frame.state.str[0]), margins)
    assert weighted.shares("region").est.tolist() == pytest.approx([0.4, 0.6])


def test_the_rarest_level_is_judged_by_its_own_margin():
    margins = fpm.Totals({"age": {"young": 5, "middle": 45, "old": 50}, "sex": {"f": 50, "m": 50}})
    _, said = warned(lambda: fpm.weigh("~ age + sex", panel("other"), margins))
    assert "merged: ('other', 'young')" in said
