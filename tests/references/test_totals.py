"""A census, a table of its cells and its margins give one answer, where they identify it."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from populations import EVERY, each, figures, sampled

import integrativefpm as fpm

PAIR, PEOPLE = sampled(0)
NONPROB = PAIR["nonprob"]
KINDS = PEOPLE.kind.value_counts()
LINEAR = {
    "joint": partial(fpm.integrative_fpm, penalty=None),
    "ipw": partial(fpm.ipw, propensity="calibration"),
    "doubly_robust": partial(fpm.doubly_robust, propensity="calibration"),
    **{name: EVERY[name] for name in ("glm", "linear", "raking", "model")},
}


@each(EVERY)
def test_a_table_equals_its_rows(estimator):
    table = PEOPLE.groupby(["kind", "zone"]).size().reset_index(name="n")
    rows = estimator("yes ~ .", NONPROB, fpm.Census(PEOPLE[["kind", "zone"]]))
    cells = estimator("yes ~ .", NONPROB, fpm.Census(table, counts="n"))
    assert [cells.est, cells.se] == figures(rows)
    assert cells.v1 == 0


@each(LINEAR)
def test_margins_equal_the_census(estimator):
    formula = "y ~ a + kind * C(zone)"
    expected = figures(estimator(formula, NONPROB, fpm.Census(PEOPLE)))
    cells = PEOPLE.groupby(["kind", "zone"]).size()
    for sizes, size in ((cells, None), (cells / 6000, 6000), ((cells / 60).to_dict(), 6000)):
        fit = estimator(
            formula, NONPROB, fpm.Totals({"a": PEOPLE.a.mean(), ("kind", "zone"): sizes}, size)
        )
        assert [fit.est, fit.se] == expected


def test_default_selects_from_margins():
    margins = fpm.Totals({"kind": KINDS / 6000, **PEOPLE[["a", "b", "c"]].mean()})
    fit = fpm.integrative_fpm("y ~ .", NONPROB, margins, population_size=6000)
    assert {"a", "b", "kind[T.q]"} <= set(fit.beta_selected)
    assert abs(fit.est - PEOPLE.y.mean()) < 3 * fit.se


@pytest.mark.parametrize(
    "estimator",
    [fpm.integrative_fpm, fpm.ipw, fpm.doubly_robust, fpm.mass_imputation, EVERY["pmm"]],
)
def test_what_margins_cannot_identify(estimator):
    with pytest.raises(fpm.DataError, match="do not identify.*calibration"):
        estimator("yes ~ kind", NONPROB, fpm.Totals({"kind": KINDS}))


@pytest.mark.parametrize(
    ("formula", "margins", "message"),
    [
        (
            "y ~ .",
            {"kind": KINDS, "zone": {0: 1000, 1: 1000, 2: 1000}},
            "kind gives 6,000, zone gives 3,000",
        ),
        ("y ~ .", {"kind": {"p": 0.3, "q": 0.3, "r": 0.3}}, "sum to 0.9"),
        ("y ~ .", {"kind": KINDS / 6000}, "population size"),
        ("y ~ .", {"kind": {"p": 3000, "q": 3000}}, "kind = 'r'"),
        ("y ~ .", {"kind": {"p": -1, "q": 3000}}, "size of 'p'"),
        ("y ~ kind + b", {"kind": KINDS}, "no column 'b'"),
        ("y ~ kind * a", {"kind": KINDS, "a": 0}, "population mean of kind:a"),
        ("y ~ I(a^2)", {"kind": KINDS, "a": 0}, r"population mean of I\(a\^2\)"),
    ],
)
def test_bad_margins(formula, margins, message):
    with pytest.raises(fpm.DataError, match=message):
        fpm.calibration(formula, NONPROB, fpm.Totals(margins))


def test_a_joint_table_is_aligned_by_its_names():
    nonprob, people = (frame.assign(u=frame.a > 1, v=frame.b > -1) for frame in (NONPROB, PEOPLE))
    margins = fpm.Totals({("u", "v"): people.groupby(["v", "u"]).size()})
    fit = fpm.calibration("y ~ u + v", nonprob, margins)
    assert [fit.est, fit.se] == figures(fpm.calibration("y ~ u + v", nonprob, fpm.Census(people)))


def test_numeric_levels_must_be_the_samples():
    def fit(levels):
        return fpm.mass_imputation("y ~ zone", NONPROB, fpm.Totals({"zone": levels}))

    for levels in ([1, 2, 3], [0, 1]):
        with pytest.raises(fpm.DataError, match="Code both alike"):
            fit(dict.fromkeys(levels, 2000))
    with pytest.warns(fpm.IntegrativeFPMWarning, match="has 3, beyond its range"):
        fit(dict.fromkeys(range(4), 2000))


def test_margins_by_integer_code():
    school = np.repeat([1, 2, 3], [300, 550, 150])
    panel = pd.DataFrame({"school": school, "y": 2.0 * (school == 2)})
    margins = fpm.Totals({"school": {1: 5e5, 2: 3e5, 3: 2e5}})
    with pytest.warns(fpm.IntegrativeFPMWarning, match=r"write C\(school\)"):
        fpm.calibration("y ~ school", panel, margins, method="raking")
    advised = fpm.calibration("y ~ C(school)", panel, margins, method="raking")
    assert advised.est == pytest.approx(0.6)
    assert not any("only the mean" in note for note in advised.notes)


@pytest.mark.parametrize(
    ("name", "levels", "warns"),
    [
        ("sex", [1, 2], False),
        ("years", range(18, 80), False),
        ("age", range(50), False),
        ("born", range(1940, 2005, 5), False),
        ("age", range(1, 7), True),
        ("state", sorted(set(range(1, 57)) - {3, 7, 14, 43, 52}), True),
        ("province", range(2, 34, 2), True),
    ],
)
def test_codes_warn_and_quantities_do_not(name, levels, warns, recwarn):
    panel = pd.DataFrame(
        {
            name: np.resize(levels, 600),
            "y": NONPROB.y.sample(600, replace=True, random_state=0).values,
        }
    )
    fpm.calibration(f"y ~ {name}", panel, fpm.Totals({name: dict.fromkeys(levels, 5000)}))
    assert any(f"C({name})" in str(warning.message) for warning in recwarn) == warns


def test_a_fit_says_that_a_table_of_cells_lacks_its_counts():
    cells = pd.DataFrame(np.ndindex(2, 40, 30), columns=[*"abc"])
    panel = cells.sample(400, random_state=0).assign(y=lambda t: t.a + t.b % 2 / 1e3)
    cells["n"] = np.where(cells.a == 1, 900, 100)
    with pytest.warns(fpm.IntegrativeFPMWarning, match="counts='n'"):
        fpm.calibration("y ~ a + b + c", panel, fpm.Census(cells))
    advised = fpm.calibration("y ~ a + b + c", panel, fpm.Census(cells, counts="n"))
    assert advised.est == pytest.approx(0.9, abs=1e-3)
