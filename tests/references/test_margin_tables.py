"""Margins as people hold them give what a census of the same people gives."""

import io

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm

RNG = np.random.default_rng(0)
# u and v have the same labels, so that only the names of the axes can tell them apart.
PEOPLE = pd.DataFrame(
    {
        "u": RNG.choice([1, 2, 3], 9000, p=[0.6, 0.3, 0.1]),
        "v": RNG.choice([1, 2, 3], 9000, p=[0.2, 0.25, 0.55]),
        "sex": RNG.choice(["f", "m"], 9000),
        "age": RNG.integers(18, 60, 9000),
    }
)
PANEL = PEOPLE[:900].assign(y=lambda t: (t.u == 2) * t.v + t.age / 20 + RNG.normal(size=900))
JOINT = "y ~ C(u) * C(v)"


def crosstab(**options):
    return pd.crosstab(PEOPLE.u, PEOPLE.v, **options)


def assert_as_census(formula, margins, census_formula=None):
    fit = fpm.calibration(formula, PANEL, margins)
    expected = fpm.calibration(census_formula or formula, PANEL, fpm.Census(PEOPLE))
    assert [fit.est, fit.se] == pytest.approx([expected.est, expected.se], rel=1e-9)


CROSSTABS = {
    "by itself": crosstab(),
    "under a key": {("u", "v"): crosstab()},
    "the other way round": {("v", "u"): crosstab()},
    "one axis named": {("v", "u"): crosstab().rename_axis(columns=None)},
    "no axis named": {"u:v": crosstab().rename_axis(index=None, columns=None)},
    "margins": crosstab(margins=True),
    "named margins": crosstab(margins=True, margins_name="Everybody"),
    "shares and margins": crosstab(margins=True, normalize=True),
    "a total column": {("u", "v"): crosstab().assign(Total=crosstab().sum(axis=1))},
    "labels in a column": {("u", "v"): crosstab().reset_index()},
    "a row for each cell": {("v", "u"): crosstab().stack().reset_index(name="n")},
    "three ways": pd.crosstab([PEOPLE.sex, PEOPLE.v], PEOPLE.u),
    "a Series": PEOPLE[["v", "u"]].value_counts(),
}


@pytest.mark.parametrize("name", CROSSTABS)
def test_crosstabs(name):
    assert_as_census(JOINT, fpm.Totals(CROSSTABS[name], 9000))


@pytest.mark.parametrize("margins", [False, True])
@pytest.mark.parametrize("within", ["index", "columns"])
@pytest.mark.parametrize("unit", [1, 100])
def test_shares_within_rows_or_columns_are_refused(within, margins, unit):
    with pytest.raises(fpm.DataError, match="within each level of"):
        fpm.Totals((unit * crosstab(normalize=within, margins=margins)).round(2), 9000)


def test_a_total_is_left_out_only_if_it_is_the_sum():
    counts = PEOPLE.sex.value_counts().to_dict()
    for name in ("Total", "ALL", "Both sexes"):
        assert_as_census("y ~ sex", fpm.Totals({"sex": {name: 9000, **counts}}))
    for sizes in ([0.5, 0.3, 0.2], [50, 30, 20], [4000, 3000, 2000]):
        answers = fpm.Totals({"trust": dict(zip(["All", "Some", "None"], sizes, strict=True))})
        assert answers._table().trust.tolist() == ["All", "Some", "None"]
    with pytest.raises(fpm.DataError, match="'Total' in the margin 'sex' is not the sum"):
        fpm.Totals({"sex": counts | {"Total": 12_000}})


def long_table():
    rows = [("sex", *row) for row in PEOPLE.sex.value_counts().items()] + [("sex", "Total", 9000)]
    rows += [("u:v", f"{u}:{v}", n / 9000) for (u, v), n in crosstab().stack().items()]
    rows += [("age", None, PEOPLE.age.mean())]
    return pd.DataFrame(rows, columns=["variable", "level", "value"])


LONG = {
    "as it is": lambda t: t,
    "renamed": lambda t: t[["value", "variable", "level"]].rename(columns=str.upper).assign(x=1),
    "by position": lambda t: t.set_axis(["a", "b", "c"], axis=1),
    "partly named": lambda t: t[["level", "variable", "value"]].rename(columns={"value": "n"}),
    "all text": lambda t: pd.read_csv(io.StringIO(t.to_csv()), dtype=str, keep_default_na=False),
    "merged cells": lambda t: t.assign(variable=t.variable.mask(t.variable.duplicated())),
    "shuffled": lambda t: t.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("name", LONG)
def test_long_tables(name):
    margins = fpm.Totals.from_frame(LONG[name](long_table()))
    assert_as_census(f"{JOINT} + sex + age", margins)
    assert [margins._by_level(name) for name in ("U", "sex", "age")] == [True, True, False]


def test_levels_that_a_file_made_text():
    rows = [(c, str(k), n) for c in ("u", "age") for k, n in PEOPLE[c].value_counts().items()]
    margins = fpm.Totals.from_frame(pd.DataFrame(rows))
    assert_as_census("y ~ u + log(age)", margins, "y ~ C(u) + log(age)")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("u", "1", 60), ("U", 1.0, 40)], "lists 1 more than once"),
        ([("age", None, 40), ("age", None, 41)], "either one mean"),
        ([("sex", None, 9), ("sex", "f", 5)], "either one mean"),
        ([("sex", "f", "many"), ("sex", "m", 900)], "no number in 1 row"),
        ([(None, "f", 1200)], "no variable"),
        ([("u:v", "1:2", 500), ("u:v", "2", 500)], "need 2 parts"),
        ([("sex", 1200)], "needs the columns variable, level and value"),
    ],
)
def test_bad_long_tables(rows, message):
    with pytest.raises(fpm.DataError, match=message):
        fpm.Totals.from_frame(pd.DataFrame(rows))


def test_a_long_table_is_not_taken_for_a_crosstab():
    with pytest.raises(fpm.DataError, match="from_frame"):
        fpm.Totals(long_table())
