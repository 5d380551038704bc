"""Rows of totals, record numbers and partial totals do not pass for what they are not."""

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm

RNG = np.random.default_rng(0)
PANEL = pd.DataFrame(
    {"area": RNG.choice([*"abcde"], 600), "sex": RNG.choice([*"fm"], 600), "y": RNG.random(600)}
).assign(id=np.arange(600) % 300, year=np.repeat([2020, 2021], 300), yes=lambda t: t.y > 0.4)
CELLS = pd.DataFrame([(a, s) for a in "abcde" for s in "fm"], columns=["area", "sex"])
CELLS["n"] = np.arange(1, 11) * 1000


def totals_over(table, column):
    others = [name for name in ("area", "sex") if name != column]
    return table.groupby(others, as_index=False).n.sum().assign(**{column: "Total"})


@pytest.mark.parametrize("columns", [["area"], ["sex"], ["area", "sex"]])
def test_a_census_loses_its_rows_of_totals(columns):
    table = CELLS
    for column in columns:
        table = pd.concat([table, totals_over(table, column)])
    with pytest.warns(fpm.IntegrativeFPMWarning, match="of totals over"):
        found = fpm.mrp("y ~ sex", PANEL, fpm.Census(table, "n"), area="area")
    clean = fpm.mrp("y ~ sex", PANEL, fpm.Census(CELLS, "n"), area="area")
    pd.testing.assert_frame_equal(found.to_frame(), clean.to_frame())


def test_a_level_called_all_that_is_no_sum_stays():
    assert "55,000 units" in repr(fpm.Census(CELLS.replace({"a": "All"}), "n"))


def test_record_numbers_and_years_are_no_benchmarks():
    panel = fpm.weigh("~ sex", PANEL, fpm.Census(CELLS, "n"))
    survey = fpm.SurveyDesign(PANEL[["id", "year", "y"]].assign(w=90.0), "w")
    with pytest.warns(fpm.IntegrativeFPMWarning, match="'year' is no benchmark"):
        assert list(panel.audit(survey).to_frame().index) == ["y"]
    assert len(panel.audit(survey, questions=["year", "y"]).to_frame()) == 2


def test_known_values_may_be_percentages(tmp_path):
    (tmp_path / "known.csv").write_text("variable;value;se\nyes;61,5%;1%\ny;0,48;\n")
    panel = fpm.weigh("~ sex", PANEL, fpm.Census(CELLS, "n"))
    found = panel.audit(fpm.read_table(tmp_path / "known.csv")).to_frame()
    pd.testing.assert_frame_equal(found, panel.audit({"yes": (0.615, 0.01), "y": 0.48}).to_frame())


def test_a_total_says_whom_it_leaves_out(recwarn):
    half = PANEL.assign(y=PANEL.y.where(PANEL.sex == "f"))
    panel = fpm.weigh("~ sex", half, fpm.Census(CELLS, "n"))
    with pytest.warns(fpm.IntegrativeFPMWarning, match="leaves out the 55%"):  # 30,000 of 55,000
        total = panel.total("y")
    assert panel.total("y", where="y.notna()").est.item() == total.est.item()
    assert not [own for own in recwarn if "leaves out" in str(own.message)]


@pytest.mark.parametrize("children", ["0-17", "Under 18"])
def test_an_absent_band_joins_its_neighbour_with_a_warning(children):
    ages = pd.DataFrame({"age": np.repeat(["18-29", "30-59", "60+"], 100)})
    margins = fpm.Totals({"age": {"18-29": 25, "30-59": 35, "60+": 10, children: 30}})
    with pytest.warns(fpm.IntegrativeFPMWarning, match="30% of the population has age = "):
        shares = fpm.weigh("~ age", ages, margins).shares("age").est
    assert shares.to_dict() == pytest.approx({"18-29": 0.55, "30-59": 0.35, "60+": 0.1})


def test_a_census_that_lost_a_cell():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="In 'a', .* failed join"):
        fpm.mrp("y ~ sex", PANEL, fpm.Census(CELLS[1:], "n"), area="area")


def test_a_list_written_as_one_answer_is_refused():
    panel = fpm.weigh("~ sex", PANEL, fpm.Census(CELLS, "n"))
    with pytest.warns(fpm.IntegrativeFPMWarning, match=r"a list of them.* a \| b"):
        book = panel.tabulate(["sex", fpm.Question("area", exclude=["a, b"])])
    assert set(book.to_frame().question) == {"sex"}
