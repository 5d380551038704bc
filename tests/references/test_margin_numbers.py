"""The figures of margins: how they are written in a file, and margins that do not quite agree."""

import warnings

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm
from integrativefpm._references.margin import rounding_allowance

PANEL = pd.DataFrame({"division": ["N1", "N2", "E1", "E2", "S1"] * 120})
PANEL["region"] = PANEL.division.str[0]
PANEL["sex"] = np.resize(["f", "m"], 600)
PANEL["age"] = np.resize(["young", "old", "old"], 600)
SEXES = {"f": 51, "m": 49}


def weigh(formula, margins):
    """The weighted panel, and the text of its warnings. `margins` is a function that makes them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return fpm.weigh(formula, PANEL, margins()), " ".join(str(w.message) for w in caught)


def from_file(tmp_path, sign, values, **options):
    rows = zip(["sex", "sex", "age", "age"], ["f", "m", "young", "old"], values, strict=True)
    lines = [
        sign.join(f'"{cell}"' for cell in row) for row in [("variable", "level", "value"), *rows]
    ]
    (tmp_path / "margins.csv").write_text("\n".join(lines), encoding="utf-8")
    return fpm.Totals.from_frame(fpm.read_table(tmp_path / "margins.csv", **options))


@pytest.mark.parametrize(
    ("sign", "values", "options", "warns"),
    [
        (",", ["612,000", "588,000", "30.5%", "69.5%"], {}, False),
        (",", ["612,000", "588,000", "30.5", "69.5"], {}, False),
        (",", ["612000", "588000", "30.5 %", "0.695"], {}, False),
        (",", ["612'000", "588'000", "30.5％", "69.5％"], {}, False),
        (",", ["6,12,000", "5,88,000", "30.5%", "69.5%"], {}, False),
        (",", ["6.12e5", "5.88E+05", "30.5%", "69.5%"], {}, False),
        (";", ["612.000", "588.000", "30,5%", "69,5%"], {}, False),
        (";", ["612\u202f000", "588\xa0000", "30,5\xa0%", "69,5 %"], {}, False),
        (";", ["51%", "49%", "366.000", "834.000"], {"decimal": ","}, False),
        ("\t", ["612,000", "588,000", "30.5%", "69.5%"], {}, False),
        (";", ["612000", "588000", "30,500%", "69,500%"], {}, False),
        (",", ["51%", "49%", "366,000", "834,000"], {}, True),
    ],
)
def test_any_mix_of_counts_percentages_and_marks(tmp_path, sign, values, options, warns):
    weighted, said = weigh("~ sex + age", lambda: from_file(tmp_path, sign, values, **options))
    women, young = (
        weighted.weights[rows].sum() for rows in (PANEL.sex == "f", PANEL.age == "young")
    )
    assert (women, young) == pytest.approx((612_000, 366_000))
    assert bool(said) == ("thousands separator" in said) == warns


@pytest.mark.parametrize(
    ("sign", "values", "message"),
    [
        (";", ["612.000", "588.000", "30%", "70%"], "could be 612000 or 612.000"),
        (";", ["51,5%", "48,5%", "0.3", "0.7"], "decimal comma, but '0.3'"),
        (",", ["51%", "588000", "30%", "70%"], "'sex' has percentages beside '588000'"),
        (",", ["51%", "49%", "<1%", "99%"], "no number in 1 row.*'<1%'"),
        (",", ["51%", "49%", "-5%", "105%"], "'age'"),
        (",", ["51%", "49%", "49%", "49%"], "'age' sum to 0.98"),
    ],
)
def test_figures_that_cannot_be_read_one_way(tmp_path, sign, values, message):
    with pytest.raises(fpm.DataError, match=message):
        from_file(tmp_path, sign, values)


@pytest.mark.parametrize("shares", [["30.5%", "69.5%"], ["0.3", "0.7"]])
def test_counts_read_as_decimals_get_a_warning(tmp_path, shares):
    with pytest.warns(fpm.IntegrativeFPMWarning, match="'612.000' .* as having three decimals"):
        from_file(tmp_path, ";", ["612.000", "588.000", *shares])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("sex,f,510\nsex,m,490\nsex,Total,1000", "Totals(sex; 1,000 units)"),
        ("smokes,,12%\nsex,f,510\nsex,m,490", "Totals(smokes, sex; 1,000 units)"),
        (
            "\n".join(f"year,{i},{200 + i}" for i in range(9)) + "\nsmokes,,12%",
            "Totals(year, smokes; 1,836 units)",
        ),
    ],
)
def test_a_file_of_margins_is_not_held_to_the_rules_for_rows_of_data(tmp_path, rows, expected):
    (tmp_path / "margins.csv").write_text(f"variable,level,value\n{rows}\n")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert repr(fpm.Totals.from_frame(fpm.read_table(tmp_path / "margins.csv"))) == expected


def test_a_frame_made_by_hand_takes_a_decimal_mark():
    table = pd.DataFrame({"variable": "sex", "level": ["f", "m"], "value": ["612.000", "588.000"]})
    assert repr(fpm.Totals.from_frame(table, decimal=",")) == "Totals(sex; 1,200,000 units)"
    with pytest.warns(fpm.IntegrativeFPMWarning, match="decimal=',' for 612000"):
        fpm.Totals.from_frame(table)


def test_percentages_that_miss_100():
    with pytest.raises(fpm.DataError, match="'age' sums to 98"):
        weigh("~ age", lambda: fpm.Totals({"sex": SEXES, "age": {"young": 49, "old": 49}}))
    # Five whole percentages can lose 2 points to rounding, and two cannot.
    divisions = dict(zip(PANEL.division[:5], [12, 12, 12, 13, 49], strict=True))
    weighted, said = weigh("~ division", lambda: fpm.Totals({"division": divisions}))
    assert "'division' sums to 98" in said
    assert weighted.shares("division").est["S1"] == pytest.approx(0.5)


def test_small_counts_beside_shares_are_read_with_a_warning():
    margins = fpm.Totals({"sex": SEXES, "age": {"young": 80, "old": 70}})
    with pytest.warns(fpm.IntegrativeFPMWarning, match="'age' sums to 150.* read as counts"):
        weights = fpm.weigh("~ sex + age", PANEL[:48], margins).weights
    assert weights.groupby(PANEL.age).sum().tolist() == pytest.approx([70, 80])


REGIONS = {"N": 25, "E": 25, "S": 50}


def divisions(*figures):
    return dict(zip(["N1", "N2", "E1", "E2", "S1"], figures, strict=True))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("method", ["logistic", "raking", "linear"])
def test_nested_margins_that_were_rounded_apart_meet_the_more_precise(order, method):
    margins = [("region", REGIONS), ("division", divisions(12.4, 12.7, 12.5, 12.4, 50))]
    weighted = fpm.weigh(
        "~ region + division", PANEL, fpm.Totals(dict(margins[::order])), method=method
    )
    assert weighted.shares("region").est.tolist() == pytest.approx([0.249, 0.251, 0.5])
    assert any("'region' and 'division' disagree slightly" in note for note in weighted.notes)


def test_nested_margins_are_reconciled_for_a_computed_term_too():
    margins = fpm.Totals({"region": REGIONS, "division": divisions(12.4, 12.7, 12.5, 12.4, 50)})
    weighted = fpm.weigh("~ I(region == 'N') + division", PANEL, margins)
    assert weighted.shares("region").est["N"] == pytest.approx(0.251)


@pytest.mark.parametrize("as_mean", [True, False])
def test_a_column_of_0_and_1_is_reconciled_with_the_margin_that_is_nested_in_it(as_mean):
    frame = PANEL.assign(north=1 * (PANEL.region == "N"), y=PANEL.index % 7)
    frame["sex"] = frame.sex.mask(frame.index < 10, "Refused")

    def weights(north):
        margins = {"north": north if as_mean else {0: 1 - north, 1: north}, "sex": SEXES}
        totals = fpm.Totals(margins | {"division": divisions(12, 13, 12, 13, 50)}, 1e6)
        return fpm.calibration("y ~ north + division + sex", frame, totals).weights

    with pytest.warns(fpm.IntegrativeFPMWarning, match="[Mm]issing"):
        assert weights(0.253).groupby(frame.north).sum()[1] == pytest.approx(253_000)
    with pytest.raises(fpm.DataError, match="'north' and 'division' disagree by more"):
        weights(0.3)


def test_nested_joint_margins_are_reconciled_cell_by_cell():
    fine = {
        (d, sex): share / 2 for d, share in divisions(12, 13, 12, 13, 50).items() for sex in "fm"
    }
    coarse = {(r, sex): share / 2 for r, share in REGIONS.items() for sex in "fm"}
    coarse |= {("N", "f"): 12.6, ("N", "m"): 12.4}
    margins = fpm.Totals({("region", "sex"): coarse, ("division", "sex"): fine})
    weights = fpm.weigh("~ region * sex + division * sex", PANEL, margins).weights
    assert weights[(PANEL.region == "N") & (PANEL.sex == "f")].sum() / 600 == pytest.approx(0.126)


@pytest.mark.parametrize("figures", [(14, 14, 11, 11, 50), (12.9, 12.9, 12.1, 12.1, 50)])
def test_nested_margins_that_disagree_are_named(figures):
    margins = fpm.Totals({"region": REGIONS, "division": divisions(*figures)})
    message = "'region' and 'division' disagree by more than rounding: '[NE]'.* is 25.00%"
    with pytest.raises(fpm.DataError, match=message):
        fpm.weigh("~ region + division", PANEL, margins)
    assert fpm.weigh("~ division", PANEL, margins).shares("region").est["S"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("regions", "figures", "warns"),
    [
        ((25, 25, 50), (12, 12, 13, 13, 50), False),
        ((25.01, 24.99, 50), (12.61, 12.6, 12.39, 12.4, 50), False),
        ((1.01, 48.99, 50), (0.61, 0.6, 24.39, 24.4, 50), True),
    ],
)
def test_a_small_difference_warns_if_it_is_not_rounding_and_matters(regions, figures, warns):
    margins = {"region": dict(zip("NES", regions, strict=True)), "division": divisions(*figures)}
    weighted, said = weigh("~ region + division", lambda: fpm.Totals(margins))
    assert any("disagree slightly" in note for note in weighted.notes)
    assert ("disagree slightly" in said) == warns


@pytest.mark.parametrize("name", ["sex", "Sex"])
def test_tables_that_share_a_column_are_raked_to_agree(name):
    joint = {("f", "young"): 15, ("f", "old"): 36, ("m", "young"): 15, ("m", "old"): 34}
    margins = {("sex", "age"): joint, name: {"f": 512_345, "m": 487_655}}
    # The first one listed is kept, and the joint table keeps its totals of age and its odds ratio.
    for order, women in (1, 510_000), (-1, 512_345):
        totals = fpm.Totals(dict([*margins.items()][::order]))
        weights = fpm.weigh("~ sex * age", PANEL, totals).weights
        cells = weights.groupby([PANEL.sex, PANEL.age]).sum().unstack()
        assert (cells.loc["f"].sum(), cells.young.sum()) == pytest.approx((women, 300_000))
        odds = cells.young / cells.old
        assert odds["f"] / odds["m"] == pytest.approx(34 / 36)
    with pytest.raises(fpm.DataError, match="disagree by more than rounding: 'sex' = '[fm]'"):
        fpm.Totals(margins | {name: {"f": 53, "m": 47}})


def test_counts_in_thousands_may_differ_by_their_rounding():
    sex, ages = {"f": 51_000, "m": 49_000}, {"young": 31_000, "old": 70_000}
    _, said = weigh("~ sex + age", lambda: fpm.Totals({"sex": sex, "age": ages | {"old": 69_500}}))
    assert "sex gives 100,000, age gives 100,500" in said
    with pytest.raises(fpm.DataError, match="disagree on the population size"):
        fpm.Totals({"sex": sex, "age": ages | {"old": 71_000}})


def test_the_allowance_for_rounding():
    """Half a step for each of a few figures, and 4 standard deviations of the sum of many."""
    assert rounding_allowance(0.1, 3) == pytest.approx(0.15)
    sums = np.random.default_rng(0).uniform(-0.05, 0.05, (20_000, 48)).sum(axis=1)
    assert rounding_allowance(0.1, 48) == pytest.approx(4 * sums.std(), rel=0.02)


def test_a_mean_beside_a_table_of_the_same_column_is_refused():
    with pytest.raises(fpm.DataError, match="both as a mean and by level"):
        fpm.Totals({"age": 47.2, ("age", "sex"): {("young", "f"): 0.5, ("old", "m"): 0.5}})


def test_margins_that_the_formula_does_not_use_are_named():
    joint = {(sex, age): 25 for sex in "fm" for age in ("young", "old")}
    margins = fpm.Totals({("sex", "age"): joint, "region": REGIONS})
    notes = " ".join(fpm.weigh("~ sex + age", PANEL, margins).notes)
    assert "margin of 'region' was not used" in notes and "write sex * age" in notes
    assert fpm.weigh("~ sex * age + region", PANEL, margins).notes == ()


def test_a_notebook_shows_the_margins():
    page = fpm.Totals({"<b>": {"f": 51, "m": 49}, "age": 47.2})._repr_html_()
    assert "51.00%" in page and "47.2" in page and "<b>" not in page
