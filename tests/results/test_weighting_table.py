"""The weighting table, against the margins that were given and sums of the weights by hand."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm
from integrativefpm._results.weighting_table import weighting_table

pytestmark = pytest.mark.filterwarnings("ignore::integrativefpm.IntegrativeFPMWarning")

RNG = np.random.default_rng(0)
PANEL = pd.DataFrame(
    {
        "area": RNG.choice(["north", "south", "west"], 600, p=[0.3, 0.3, 0.4]),
        "sex": RNG.choice(["f", "m"], 600),
        "age": RNG.normal(45, 10, 600),
    }
)
AREAS = {"north": 0.5, "south": 0.3, "west": 0.2}
SEXES = {"f": 0.52, "m": 0.48}
MARGINS = {"area": AREAS, "sex": SEXES, "age": 47.0}


table_of = fpm.Weighted.weighting_table


def weighted_shares(weighted, column):
    sums = weighted.weights.groupby(column).sum()
    return (sums / sums.sum()).to_dict()


@pytest.mark.parametrize("area", ["area", "C(area, Sum)", "C(area, Poly)"])
def test_every_level_has_its_target_shares_and_rows(area):
    table = table_of(fpm.weigh(f"~ {area} + sex + age", PANEL, fpm.Totals(MARGINS)))
    areas = table.loc["area"]
    assert areas.target.to_dict() == pytest.approx(AREAS)
    assert areas.weighted.to_dict() == areas.answered.to_dict() == pytest.approx(AREAS)
    assert areas.n.to_dict() == PANEL.area.value_counts().to_dict()
    assert areas.raw.tolist() == pytest.approx(areas.n / 600)
    age = table.loc["age", "mean"]
    assert [age.target, age.raw, age.weighted] == pytest.approx([47, PANEL.age.mean(), 47])
    assert table.kind.tolist() == ["share"] * 5 + ["mean"] and not table.note.any()


def test_targets_do_not_come_from_the_weights():
    samples = fpm.weigh("~ C(area, Helmert) + sex", PANEL, fpm.Totals(MARGINS))._calibration.samples
    areas = weighting_table(samples, np.ones(len(samples.cells.counts))).loc["area"]
    assert areas.target.to_dict() == pytest.approx(AREAS)
    assert areas.weighted.tolist() == pytest.approx(areas.raw.tolist())


def test_the_cells_of_an_interaction():
    cells = pd.DataFrame([(a, s) for a in AREAS for s in SEXES], columns=["area", "sex"])
    census = fpm.Census(cells.assign(n=1e4 * np.arange(1, 7)), counts="n")
    table = table_of(fpm.weigh("~ area * sex", PANEL, census)).loc["area:sex"]
    expected = dict(zip(cells.area + ":" + cells.sex, np.arange(1, 7) / 21, strict=True))
    assert table.target.to_dict() == pytest.approx(expected)


def test_with_gaps_all_rows_meet_the_target_and_those_who_answered_overshoot():
    frame = PANEL.assign(area=PANEL.area.mask(PANEL.index < 120, "Refused"))
    weighted = fpm.weigh("~ area + sex", frame, fpm.Totals(MARGINS))
    areas = table_of(weighted).loc["area"]
    assert areas.n["(no answer)"] == 120
    areas = areas.drop("(no answer)")
    assert areas.target.to_dict() == pytest.approx(AREAS) == areas.weighted.to_dict()
    by_hand = weighted_shares(weighted, frame.area[120:])
    assert areas.answered.to_dict() == pytest.approx(by_hand)
    assert areas.raw.to_dict() == pytest.approx(
        frame.area[120:].value_counts(normalize=True).to_dict()
    )


def test_a_margin_of_many_levels_with_gaps():
    counties = {f"c{i}": 1000 + i for i in range(300)}
    frame = pd.DataFrame({"county": [*counties] * 6 + [None] * 30})
    table = table_of(fpm.weigh("~ county", frame, fpm.Totals({"county": counties}))).loc["county"]
    shares = pd.Series(counties) / sum(counties.values())
    for column in ("target", "weighted"):
        assert table[column][shares.index].tolist() == pytest.approx(shares.tolist())


def merged_and_left_out():
    frame = PANEL.assign(area=PANEL.area.mask(PANEL.index < 20, "abroad"))
    areas = {"north": 0.5, "south": 0.3, "west": 0.17, "isles": 0.03, "abroad": 0}
    return (
        frame,
        areas,
        fpm.weigh("~ area", frame, fpm.Totals(MARGINS | {"area": areas, "tv": SEXES})),
    )


def test_merged_and_left_out_levels_and_unused_margins_are_shown():
    frame, targets, weighted = merged_and_left_out()
    table = table_of(weighted)
    pd.testing.assert_frame_equal(table_of(pickle.loads(pickle.dumps(weighted))), table)
    areas = table.loc["area"]
    assert areas.target.to_dict() == pytest.approx(targets)
    assert areas.weighted.to_dict() == pytest.approx(AREAS | {"isles": 0, "abroad": 0})
    assert areas.note["west"] == areas.note["isles"] == "merged: isles or west (20.0% together)"
    assert areas.group[areas.group != ""].to_dict() == dict.fromkeys(
        ["isles", "west"], "isles or west"
    )
    assert areas.group_target.dropna().tolist() == pytest.approx([0.2, 0.2])
    assert (areas.note["abroad"], areas.n["isles"]) == ("left out", 0)
    unused = table[table.note == "not used"]
    assert unused.target.tolist() == pytest.approx([0.52, 0.48, 47, 0.52, 0.48])
    assert unused.weighted["sex"].to_dict() == pytest.approx(weighted_shares(weighted, frame.sex))
    assert unused.weighted["age", "mean"] == pytest.approx(weighted.mean("age").est.item())
    assert unused.weighted["tv"].isna().all()


def test_a_merged_covariate_with_gaps_meets_its_targets_over_all_rows():
    frame = PANEL.assign(area=PANEL.area.mask(PANEL.index < 120))
    margins = fpm.Totals({"area": AREAS | {"west": 0.17, "isles": 0.03}})
    areas = table_of(fpm.weigh("~ area", frame, margins)).loc["area"]
    assert areas.weighted[list(AREAS)].to_dict() == pytest.approx(AREAS)
    assert areas.answered["north"] > 0.52


def test_an_unused_margin_shows_the_rows_in_levels_that_it_lacks():
    margins = fpm.Totals({"sex": SEXES, "area": {"north": 0.6, "south": 0.4}})
    areas = table_of(fpm.weigh("~ sex", PANEL, margins)).loc["area"]
    assert areas.target.to_dict() == {"north": 0.6, "south": 0.4, "(other)": 0}
    assert areas.raw.tolist() == pytest.approx(PANEL.area.value_counts().sort_index() / 600)


def test_an_unused_margin_lists_its_zeros_and_leaves_refusals_out():
    frame = PANEL.assign(area=PANEL.area.mask(PANEL.index < 120, "Refused"))
    margins = fpm.Totals({"sex": SEXES, "area": {"north": 0.6, "south": 0.4, "west": 0}})
    areas = table_of(fpm.weigh("~ sex", frame, margins)).loc["area"]
    assert areas.target.to_dict() == {"north": 0.6, "south": 0.4, "west": 0}
    assert areas.raw.tolist() == pytest.approx(frame.area[120:].value_counts().sort_index() / 480)


def test_true_and_the_code_1_stay_apart():
    frame = PANEL.assign(old=PANEL.age > 45, code=1 + PANEL.index % 2)
    margins = fpm.Totals({"old": {False: 0.4, True: 0.6}, "code": {1: 0.3, 2: 0.7}})
    table = table_of(fpm.weigh("~ old + code", frame, margins))
    assert [str(level) for _, level in table.index] == ["False", "True", "1", "2"]


def test_a_result_that_did_not_keep_its_members_targets_shows_the_pools():
    weighted = merged_and_left_out()[2]
    samples = weighted._calibration.samples
    older = replace(samples, coding=replace(samples.coding, reference_shares={}, unused_margins=()))
    areas = weighting_table(older, weighted._calibration.fit.weights, weighted._frame).loc["area"]
    assert areas.target["north"] == pytest.approx(0.5) and np.isnan(areas.target["west"])
    assert "20.0%" in areas.note["west"]
