"""Margins of many levels, whose dummies are held as codes and eliminated."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm
from integrativefpm._formulas import encoding
from integrativefpm._samples import matrices
from integrativefpm._solvers import split_matrix
from integrativefpm._solvers.inverse_moments import EliminatedInverse
from integrativefpm._weighting import replicate_weights, variance
from integrativefpm._weighting.recalibration import without_variables


def people(rows, tilt, seed, counties=12, gaps=()):
    rng = np.random.default_rng(seed)
    county = rng.permutation(rows) % counties
    table = pd.DataFrame(
        {
            "county": [f"c{code}" for code in county],
            "state": [f"s{code % 3}" for code in county],
            "sex": rng.choice(["f", "m"], rows, p=[0.5 + tilt, 0.5 - tilt]),
            "school": rng.choice(["a", "b", "c"], rows),
            "age": rng.normal(50 + 20 * tilt, 10, rows),
            "house": rng.integers(40, size=rows),
            "d": rng.uniform(20, 40, rows),
        }
    )
    table["y"] = table.age / 10 + county / counties + rng.normal(size=rows)
    return table.assign(**{name: table[name].mask(rng.random(rows) < 0.1) for name in gaps})


SURVEY = people(500, 0, 1)
REFERENCES = {
    "poisson": lambda: fpm.SurveyDesign(SURVEY, weights="d"),
    "clusters": lambda: fpm.SurveyDesign(
        people(500, 0, 1, gaps=["county", "sex"]).assign(part=lambda own: own.house % 4),
        weights="d",
        strata="part",
        clusters="house",
    ),
    "census": lambda: fpm.Census(SURVEY, counts="d"),
    "margins": lambda: fpm.Totals(
        {name: SURVEY.groupby(name).d.sum() for name in ("county", "state", "sex")} | {"age": 50}
    ),
}


@pytest.fixture
def as_if_large(monkeypatch):
    """A function after which a dozen levels are treated as thousands are."""

    def switch(eliminated=True):
        monkeypatch.setattr(matrices, "_LARGE_MATRIX", 0)
        if eliminated:
            monkeypatch.setattr(split_matrix, "MANY_LEVELS", 10)
            monkeypatch.setattr(variance, "FEW_COLUMNS", 10)
            monkeypatch.setattr(variance, "_MOST_DUMMIES_IN_A_CLUSTER", 5)
            monkeypatch.setattr("integrativefpm._samples.filling._MOST_DENSE_RESIDUALS", 5)
            monkeypatch.setattr(encoding, "_JOINT_CELLS", 20)

    return switch


def figures(found, panel):
    parts = [
        found.weights,
        found.mean("y").se,
        found.shares("school", by="county").se,
        found.total("y", by="school").se,
        found.regress("y ~ age + school").bse,
        without_variables(found._calibration, ["sex"]).weights,
    ]
    return np.concatenate([*parts, found.weights_for(panel) if found._calibration.fit.rule else []])


@pytest.mark.parametrize(
    ("terms", "reference", "gaps", "options"),
    [
        ("state + county + sex * school", "poisson", [], {"clusters": "house"}),
        ("county + sex + age", "clusters", ["county", "age"], {"base_weights": "d"}),
        ("county + sex + age", "poisson", ["county"], {"flexible": True, "bounds": (0.5, 2)}),
        ("county + state + sex + age", "margins", ["county", "sex"], {"method": "linear"}),
        ("county * sex + age", "census", [], {"method": "raking", "population_size": 1e5}),
    ],
)
def test_codes_and_elimination_give_what_the_dense_matrix_gives(
    as_if_large, terms, reference, gaps, options
):
    panel = people(600, 0.1, 0, gaps=gaps)
    dense = fpm.weigh(f"~ {terms}", panel, REFERENCES[reference](), **options)
    wanted = figures(dense, panel)
    for eliminated in (False, True):
        as_if_large(eliminated)
        found = fpm.weigh(f"~ {terms}", panel, REFERENCES[reference](), **options)
        found = pickle.loads(pickle.dumps(found))
        assert isinstance(found._calibration.inverse, EliminatedInverse) == eliminated
        np.testing.assert_allclose(figures(found, panel), wanted, rtol=1e-7)
        if "county * sex" not in terms:  # that joint margin gets other columns
            pd.testing.assert_frame_equal(found.balance(), dense.balance(), atol=1e-7)


def test_replicates_for_many_columns_draw_on_the_designs_own_bootstrap(as_if_large, monkeypatch):
    as_if_large()
    monkeypatch.setattr(replicate_weights, "FEW_COLUMNS", 10)
    panel = people(600, 0.1, 0)
    found = fpm.weigh("~ county + age", panel, REFERENCES["poisson"](), population_size=1e5)
    replicates = found.replicate_weights(200)
    np.testing.assert_allclose(replicates.sum(), 1e5)
    # All of the error in the mean age is the survey's.
    assert (panel.age @ replicates).std() == pytest.approx(found.total("age").se.item(), rel=0.15)


def test_errors_name_the_level_or_the_margin_at_fault(as_if_large):
    as_if_large()
    panel = people(600, 0.1, 0)
    lacking = panel.query("county != 'c3' or sex != 'm'")
    with pytest.raises(fpm.ConvergenceError, match=r"county = 'c3' with sex = 'm' \(no rows"):
        fpm.weigh("~ county * sex", lacking, REFERENCES["census"]())
    counties = SURVEY.groupby("county").d.sum()
    with pytest.raises(fpm.ConvergenceError, match="at fault are age"):
        fpm.weigh("~ county + age", panel, fpm.Totals({"county": counties, "age": 99}))
    with pytest.warns(fpm.IntegrativeFPMWarning, match="much of 'county' as.*raking"):
        fpm.weigh(
            "~ county", panel, fpm.Totals({"county": counties.mask(counties.index == "c3", 9)})
        )


def test_3000_levels_are_poststratified_in_little_memory():
    panel = people(15_000, 0.1, 0, counties=3000)
    sizes = pd.Series(1000 + np.arange(3000), panel.county.unique())
    tracemalloc.start()
    found = fpm.weigh("~ county", panel, fpm.Totals({"county": sizes}))
    mean = found.mean("y").iloc[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 2  # half a table of levels by levels
    by_county = panel.groupby("county").y
    assert mean.est == pytest.approx((sizes * by_county.mean()).sum() / sizes.sum())
    # Each of a county's five rows has the leverage 1/5.
    parts = sizes / 5 * (sizes / 5 - 1) * 4 * by_county.var() / 0.8**2
    assert mean.se == pytest.approx(np.sqrt(parts.sum()) / sizes.sum())


@pytest.mark.parametrize("clusters", [None, "house"])
def test_levels_with_one_row_or_cluster_vary_as_the_others_do(clusters):
    """Each county has 100 people. 20 have one row, and 20 have two, or two households of two.

    A county of n rows has a variance in proportion to ``100 (100 - n) / n``.
    """
    size = 4 if clusters else 2  # the rows of the larger counties
    county = np.concatenate([np.arange(20), np.repeat(np.arange(20, 40), size)])
    house = np.concatenate([np.arange(20), 20 + np.arange(20 * size) // 2])
    y = np.random.default_rng(0).normal(size=len(county))
    panel = pd.DataFrame({"county": county, "house": house, "y": y})
    margins = fpm.Totals({"county": dict.fromkeys(range(40), 100)})
    lone, other = 20 * 9900, 20 * 100 * (100 - size) / size
    factor = (lone + other) / (other * 0.5 / (1 - 1 / size) ** 2)
    with pytest.warns(fpm.IntegrativeFPMWarning, match=f"20 levels of county.* by {factor:.2f}"):
        found = fpm.weigh("~ county", panel, margins, clusters=clusters)
    errors = (panel.y - panel.groupby("county").y.transform("mean")) * 100 / size / (1 - 1 / size)
    if clusters:
        errors = errors.groupby(house).sum() * np.sqrt(60 / 59)
    wanted = np.sqrt(factor * (1 - size / 100) * (errors**2).sum())
    assert found.total("y").se.item() == pytest.approx(wanted)
    with pytest.warns(fpm.IntegrativeFPMWarning, match="40 levels.*single cluster.*far too small"):
        fpm.weigh("~ county", panel, margins, clusters="county")


@pytest.mark.parametrize(("empty", "rows"), [(10, 10), (30, 28)])
def test_a_pool_of_many_empty_counties_grows_until_its_weights_are_moderate(empty, rows):
    """100 counties have 2 rows and 100 people each, and every empty one has 150 people.

    With 30 empty ones and k others, the pool has (45 + k) / 145 of the people and k / 100 of the
    rows. That ratio is first under 3 at k = 14. Only 10 empty ones just need 10 rows.
    """
    panel = pd.DataFrame({"county": [f"c{i}" for i in range(100)] * 2})
    sizes = dict.fromkeys(panel.county, 100) | {f"e{i}": 150 for i in range(empty)}
    weights = fpm.weigh("~ county", panel, fpm.Totals({"county": sizes})).weights
    assert (weights > 51).sum() == rows


def test_many_distinct_rows_are_raked_as_iterative_proportional_fitting_does():
    rng, sizes = np.random.default_rng(0), [2, 3, 7, 11, 13, 17, 19]
    codes = {f"m{size}": rng.integers(size, size=200_000) for size in sizes}
    shares = {name: rng.dirichlet(np.full(own.max() + 1, 50)) for name, own in codes.items()}
    margins = fpm.Totals({name: dict(enumerate(own)) for name, own in shares.items()})
    found = fpm.weigh("~ " + " + ".join(codes), pd.DataFrame(codes), margins)
    weights = np.ones(200_000)
    for name in list(codes) * 5:
        weights *= (200_000 * shares[name] / np.bincount(codes[name], weights))[codes[name]]
    np.testing.assert_allclose(found.weights, weights, rtol=1e-7)
