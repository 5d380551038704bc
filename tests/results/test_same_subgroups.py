"""Result.by and Weighted take the same `by`, and make the same subgroups of it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import integrativefpm as fpm

NAMES = ["g", "age group", "b-foo", "x.1", "płeć", "class", "a + b"]
LEVELS = [
    ["north", "south", "east"],
    [3, 10, 1, 2],
    [0.5, 1.5],
    [True, False],
    ["01", "02", "10"],
    ["Ünï", "=1+1", "None", "Refused"],
]
ROWS = 160


def typed(values, levels, rng):
    """The values in one of the column types that can hold them."""
    plain = pd.Series(values, dtype=object)
    declared = [levels[i] for i in rng.permutation(len(levels))]
    declared += ["unused"] if isinstance(levels[0], str) else []
    ordered = bool(rng.integers(2))
    forms = [plain, plain.infer_objects(), plain.convert_dtypes()]
    forms.append(pd.Series(pd.Categorical(values, declared, ordered)))
    return forms[rng.integers(len(forms))]


def generated(seed):
    """Two tables with two grouping columns, and a `by` for them that may be faulty."""
    rng = np.random.default_rng(seed)
    names = [str(name) for name in rng.choice(NAMES, 2, replace=False)]
    panel, survey = (pd.DataFrame({"x": rng.normal(size=ROWS)}) for _ in range(2))
    panel["y"], survey["weight"] = rng.normal(size=ROWS), 40.0
    chosen = [LEVELS[i] for i in rng.integers(len(LEVELS), size=2)]
    for name, levels in zip(names, chosen, strict=True):
        for table in (panel, survey):
            values = [levels[i] for i in rng.integers(len(levels), size=ROWS)]
            if rng.random() < 0.4:
                values[:9] = [None] * 9
            if table is panel and levels[0] == "north" and rng.random() < 0.7:
                table[name] = [*values[:-2], "NORTH", " south"]
            else:
                table[name] = typed(values, levels, rng)
    test = f"`{names[0]}` == {chosen[0][0]!r}"
    good = [names[0], names, tuple(names), names[1].upper(), test, [names[1], "x > median(x)"]]
    good += [f"({test}) | (x > 0)", "ifelse(x > 0, 'high', 'low')", "round(pmin(abs(x), 1))"]
    bad = ["x + nothing", "nothing", [], 7, f"`{names[0]}`,`{names[1]}`", "~x", "poly(x, 2)", "x >"]
    return panel, survey, [good[seed % len(good)], names, bad[seed % len(bad)]]


def attempt(call):
    try:
        return call()
    except fpm.DataError as error:
        return str(error)


@pytest.mark.parametrize("seed", range(36))
def test_both_accept_the_same_by_and_make_the_same_groups(seed):
    panel, survey, asked = generated(seed)
    data = {"nonprob": panel, "prob": survey, "weights": "weight", "method": "raking"}
    fit, weighted = fpm.calibration("y ~ x", **data), fpm.weigh("~ x", **data)
    for by, faulty in zip(asked, [False, False, True], strict=True):
        first, second = attempt(lambda: fit.by(by)), attempt(lambda: weighted.mean("y", by))  # noqa: B023
        assert isinstance(first, str) == faulty, (by, first)
        if faulty:
            assert first == second
            continue
        assert first.index.tolist() == second.index.tolist()
        assert first.index.names == second.index.names
        assert first.n_nonprob.tolist() == second.n.tolist()
        np.testing.assert_allclose(first[["est", "se"]], second[["est", "se"]], rtol=0.02)
        np.testing.assert_allclose(first.est, second.est, rtol=1e-6)


def test_spellings_that_the_weighting_matched_are_one_group():
    table = pd.DataFrame({"sex": ["female", "male"] * 60 + ["MALE"], "y": np.arange(121.0)})
    margins = fpm.Totals({"sex": {"female": 5e4, "male": 5e4}})
    panel = fpm.weigh("~ sex", table, margins)
    assert panel.mean("y", "sex").n.to_dict() == {"female": 60, "male": 61}
    assert panel.shares("sex").est.to_dict() == pytest.approx({"female": 0.5, "male": 0.5})
    assert panel.mean("y", where="sex == 'male'").n.item() == 61
    by = fpm.calibration("y ~ sex", table, margins).by("sex")
    assert by.n_nonprob.to_dict() == {"female": 60, "male": 61}


def by_both_routes(table):
    """`Result.by` and `Weighted.mean`, on a table that is its own reference."""
    data = {"nonprob": table, "prob": fpm.Census(table.assign(n=50), "n"), "method": "raking"}
    weighted = fpm.weigh("~ sex", **data)
    return fpm.calibration("y ~ sex", **data).by, lambda by: weighted.mean("y", by)


def test_a_sum_of_columns_forms_groups_with_a_warning_and_other_joins_are_refused():
    rows = [(s, r, "NSE"[r - 1], s / r) for s in (1, 2) for r in (1, 2, 3)] * 40
    fix = r"list them one by one: \['sex', '(region|name)'\]"
    for ask in by_both_routes(pd.DataFrame(rows, columns=["sex", "region", "name", "y"])):
        for by, groups in (("sex + region", [2, 3, 4, 5]), ("sex * region", [1, 2, 3, 4, 6])):
            with pytest.warns(fpm.IntegrativeFPMWarning, match=fix):
                assert ask(by).index.tolist() == groups
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*one by one")
            assert ask("I(sex + region)").est[3] == pytest.approx((1 / 2 + 2) / 2)
        for by in ("sex,region", "sex:region", "sex + name"):
            with pytest.raises(fpm.DataError, match=fix):
                ask(by)


def test_a_dont_know_is_above_no_answer_in_either_sample():
    order = ["low", "high", "Don't know"]
    table = pd.DataFrame({"trust": pd.Categorical(order * 40, order, ordered=True)})
    by, mean = by_both_routes(table.assign(sex=np.arange(120) % 2, y=np.arange(120.0)))
    found = by("trust > 'low'")
    assert found.n_nonprob.tolist() == mean("trust > 'low'").n.tolist() == [40, 40]
    assert found.population_size.tolist() == pytest.approx([2000, 2000])


def test_identifiers_form_groups_with_a_warning_and_a_quantity_is_refused():
    rows = np.arange(520)
    table = pd.DataFrame({"sex": rows % 2, "y": rows % 7, "id": [f"r{i}" for i in rows]})
    for ask in by_both_routes(table.assign(score=rows % 500 / 3, size=rows / 3, number=rows)):
        for by, groups in (("id", 520), ("score", 500)):
            with pytest.warns(fpm.IntegrativeFPMWarning, match="most subgroups have one"):
                assert len(ask(by)) == groups
        for by in ("size", "number"):
            with pytest.raises(fpm.DataError, match=rf"looks like a quantity.*C\({by}\)"):
                ask(by)


def test_counted_rows_are_as_many_people_as_they_count():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"state": rng.integers(30, size=4000), "y": rng.integers(9, size=4000)})
    rows = rows.assign(sex=rows.state % 2, state="s" + rows.state.astype(str), yes=rows.y > 5)
    margins = fpm.Totals({"sex": {0: 5e6, 1: 5e6}})
    for columns, ask in (
        (["state", "yes"], lambda p: p.shares("state", "yes")),
        (["state", "yes"], lambda p: p.regress("yes ~ state").to_frame()),
        (["y"], lambda p: p.quantile("y", [0.3, 0.5], "sex")),
        (["y"], lambda p: p.mean("y > mean(y) + 0.02", "y >= median(y + 10 * (y > 3))/3")),
    ):
        counted = rows[["sex", *columns]].value_counts().rename("n").reset_index()
        pd.testing.assert_frame_equal(
            ask(fpm.weigh("~ sex", counted, margins, freq_weights="n")),
            ask(fpm.weigh("~ sex", rows, margins)),
        )


@pytest.fixture(scope="module")
def areas():
    """A panel of about 1,200 over 50 areas, the smallest with a row or two, and its census."""
    rng, size = np.random.default_rng(0), 60_000
    sizes = np.geomspace(1, 120, 50)
    people = pd.DataFrame({"area": rng.choice(50, size, p=sizes / sizes.sum()).astype(str)})
    people["age"], people["school"] = rng.choice([*"abcd"], size), rng.choice([*"xyz"], size)
    chance = 0.15 + 0.3 * (people.age == "d") + 0.35 * (people.school == "x")
    people["yes"], people["scale"] = 1.0 * (rng.random(size) < chance), 1 + rng.binomial(4, chance)
    panel = people[rng.random(size) < 0.013 * (1 + 1.5 * (people.school == "z"))]
    cells = people.groupby(["area", "age", "school"]).size().rename("n").reset_index()
    return panel, fpm.Census(cells, counts="n")


@pytest.mark.parametrize(("y", "low", "high"), [("yes", 0, 1), ("scale", 1, 5)])
def test_small_areas_stay_in_range_and_one_row_says_little(areas, y, low, high):
    fit = fpm.integrative_fpm(f"{y} ~ age + school", *areas, penalty=None)
    table = fit.by("area")
    assert table.ci_low.min() >= low and table.ci_high.max() <= high
    assert table.est.between(table.ci_low, table.ci_high).all()
    np.testing.assert_allclose(table.se**2, table.v1 + table.v2)
    alone, largest = table[table.n_nonprob == 1], table.loc[table.n_nonprob.idxmax()]
    assert len(alone) and alone.thin.all() and (alone.se > 5 * largest.se).all()
    assert (alone.ci_high - alone.ci_low > 0.6 * (high - low)).all()
    lower, upper = fit.difference("area", alone.index[0], largest.name).conf_int()
    assert upper - lower > high - low


def test_a_share_with_many_of_each_answer_has_the_interval_of_the_overall_estimate():
    counts = {"many": (15, 85), "few": (14, 86)}
    table = pd.DataFrame(
        [(g, y) for g, own in counts.items() for y in np.repeat([1, 0], own)], columns=["g", "y"]
    )
    found = fpm.calibration("y ~ g", table, fpm.Totals({"g": dict.fromkeys(counts, 1e5)})).by("g")
    many, few = found.loc["many"], found.loc["few"]
    assert (many.ci_low, many.ci_high) == pytest.approx(stats.norm.interval(0.95, 0.15, many.se))
    limits = expit(stats.norm.interval(0.95, logit(0.14), few.se / (0.14 * 0.86)))
    assert (few.ci_low, few.ci_high) == pytest.approx(limits)


def test_a_subgroup_with_one_row_in_the_survey_is_as_unsure_as_that_row():
    rng = np.random.default_rng(0)
    panel = pd.DataFrame({"x": rng.normal(size=400), "g": ["a", "b"] * 200})
    panel["y"] = panel.x + rng.normal(size=400)
    survey = pd.DataFrame({"x": rng.normal(size=200), "g": ["a"] + ["b"] * 199, "w": 50.0})
    predicted = fpm.doubly_robust("y ~ x", panel, survey, weights="w").by("g").loc["a"]
    weighted = fpm.ipw("y ~ x", panel, survey, weights="w").by("g").loc["a"]
    assert predicted.se == pytest.approx(panel.y.std(), rel=0.01) and weighted.se < 0.2
    assert predicted.thin and weighted.thin
