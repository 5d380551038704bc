"""A census, a table of its cells and its margins give one answer, where they identify it."""

from functools import partial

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
