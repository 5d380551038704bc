"""Rows with `freq_weights` and the same rows written out give the same numbers and messages."""

import re
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm

NAMES = ["region", "age group", "płeć", "x.1", "Class", "n"]
LABELS = [["a", "b", "c", "d"], ["Zürich", " Bern", "04", "None"], [1, 2, 3, 4], [10, 20, 5, 0]]
TYPES = [object, "category", "string", "Int64", "ordered"]


def typed(values, kind):
    column = pd.Series(values, dtype=object)
    is_text = any(isinstance(value, str) for value in values)
    if kind == "ordered":
        return pd.Categorical(column, sorted(column.dropna().unique(), key=str), ordered=True)
    if kind in ("string", "Int64"):
        return column.astype("string" if is_text else "Int64")
    return column.astype(kind)


def case(seed):
    """A counted table with odd types, names, levels and gaps; its expansion; and a reference."""
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([25, 60, 150]))
    factor, flag, number = rng.choice(NAMES, 3, replace=False).tolist()
    labels = LABELS[rng.integers(len(LABELS))]

    def draw(size, odd, gaps):
        """`odd` are further levels, which a few rows have."""
        level = np.array(labels, dtype=object)[rng.choice(4, size, p=[0.4, 0.3, 0.2, 0.1])]
        for label in odd:
            level[rng.random(size) < 0.05] = label
        level[rng.random(size) < gaps] = None
        x = np.where(rng.random(size) < gaps, np.nan, rng.integers(0, 9, size) / 2)
        columns = {factor: typed(level, TYPES[rng.integers(len(TYPES))]), number: x}
        return pd.DataFrame(columns | {flag: rng.random(size) < 0.5})

    strays = ["Refused", "other"] if isinstance(labels[0], str) else [99, 6]
    table = draw(rows, [label for label in strays if rng.random() < 0.25], rng.choice([0, 0, 0.08]))
    table["y"] = (rng.normal(size=rows) + table[flag]).round(3)
    table["yes"] = rng.random(rows) < rng.choice([0.5, 0.5, 0.05])
    table["score"] = rng.choice([1, 2, 3, 4, 5, 99 if rng.random() < 0.3 else 3], rows)
    table["vote"] = rng.choice(["red", "blue", "green", None], rows)
    table["base"], table["home"] = rng.choice([1, 1.5, 2], rows), rng.integers(0, 40, rows)
    table.loc[rng.random(rows) < rng.choice([0, 0.1]), "y"] = np.nan
    table["copies"] = rng.choice([[1, 2, 3], [0, 1, 6], [1, 5, 30]][rng.integers(3)], rows)

    kind = rng.integers(3)
    people = draw(400, strays[1:] * (rng.random() < 0.15), rng.choice([0, 0.05]) * (kind > 0))
    if kind == 0:
        margins = {name: 500 * people[name].value_counts() for name in (factor, flag)}
        prob = fpm.Totals(margins | {number: people[number].mean()})
    else:
        prob = [fpm.Census, partial(fpm.SurveyDesign)][kind - 1]
        prob = prob(people.assign(w=rng.integers(100, 900, 400)), "w")
    terms = [f"C(`{factor}`)", f"`{flag}`", f"`{number}`"]
    if kind and rng.random() < 0.5:
        terms[2] = rng.choice(["scale({})", "poly({}, 2)", "I({} > 2)"]).format(terms[2])
    options = {
        "missing": str(rng.choice(["keep", "drop", "raise"], p=[0.5, 0.45, 0.05])),
        "unmatched": str(rng.choice(["merge", "drop", "raise"], p=[0.6, 0.3, 0.1])),
    }
    expanded = table.loc[table.index.repeat(table.copies)].drop(columns="copies")
    return SimpleNamespace(
        rng=rng,
        terms=" + ".join(terms),
        names=(factor, flag, number),
        routes=[
            {"nonprob": table, "prob": prob, "freq_weights": "copies", **options},
            {"nonprob": expanded.reset_index(drop=True), "prob": prob, **options},
        ],
    )


def heard(call):
    """A call's result, or None; and its refusal and warnings, without the names of single rows."""
    result, said = None, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
        except fpm.errors.IntegrativeFPMError as error:
            said.append(re.sub(r"[\d,]+ rows? \(index [^)]*\)", "some rows", f"Refused: {error}"))
    return result, said + sorted(str(warning.message) for warning in caught)


def assert_alike(calls, figures=lambda result: result):
    """Run the call of each route, compare them, and return their results."""
    (first, first_said), (second, second_said) = map(heard, calls)
    assert first_said == second_said
    if first is not None:
        found, expected = (pd.DataFrame(figures(result)) for result in (first, second))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-8, check_dtype=False)
    return first, second


ESTIMATORS = {
    "joint": partial(fpm.integrative_fpm, penalty=None),
    "doubly_robust": fpm.doubly_robust,
    "ipw": fpm.ipw,
    "trimmed": partial(fpm.ipw, trim=0.9),
    "linear": fpm.calibration,
    "raking": partial(fpm.calibration, method="raking"),
    "imputation": fpm.mass_imputation,
    "matching": partial(fpm.mass_imputation, method="pmm"),
    "neighbours": partial(fpm.mass_imputation, method="nearest"),
    "model": partial(fpm.calibration, method="model"),
}


@pytest.mark.parametrize("seed", range(20))
def test_the_estimators(seed):
    made = case(seed)
    estimator = list(ESTIMATORS.values())[seed % len(ESTIMATORS)]
    formula = f"{made.rng.choice(['y', 'yes', 'score'])} ~ {made.terms}"
    fits = assert_alike(
        [partial(estimator, formula, **route) for route in made.routes],
        lambda fit: [(fit.est, fit.se, fit.v1, *fit.conf_int(), *fit.notes)],
    )
    if fits[0] is not None:
        assert_alike([partial(fit.by, made.names[1]) for fit in fits])
        assert_alike([fit.balance for fit in fits])
        assert_alike([fit.sensitivity for fit in fits], lambda found: found.to_frame())


def estimates(factor, flag, number):
    """By name, a function that gives one kind of estimate of a `Weighted` as a table."""

    def fields(result, *names):
        return [[getattr(result, name) for name in names]]

    return {
        "weights": lambda w: [(w.effective_sample_size, w.design_effect, *w.notes)],
        "mean": lambda w: w.mean("y", by=factor),
        "codes": lambda w: w.mean("score"),
        "rare": lambda w: w.mean("yes", by="vote"),
        "where": lambda w: w.mean("y", where="vote == 'red'"),
        "total": lambda w: w.total("y", by=flag),
        "ratio": lambda w: w.ratio("y", "base"),
        "shares": lambda w: w.shares("vote", by=flag),
        "many levels": lambda w: w.shares("home"),
        "quantile": lambda w: w.quantile("y", [0.1, 0.5]),
        "difference": lambda w: fields(w.difference("y", flag, True, False), "est", "se"),
        "test": lambda w: fields(w.test("vote", flag), "statistic", "p_value"),
        "regress": lambda w: w.regress(f"yes ~ y + `{flag}`").to_frame(),
        "book": lambda w: w.tabulate(["vote", "y", "score"], by=flag).to_frame(),
        "codebook": lambda w: w.codebook(["vote", "score", "home", "y"]),
        "summary": lambda w: [str(w.summary()), w.methodology()],
        "balance": lambda w: w.balance(),
        "table": lambda w: w.weighting_table(),
    }


def weighed(seed):
    made = case(seed)
    options = {
        "method": str(made.rng.choice(["logistic", "raking", "linear"])),
        "base_weights": "base" if made.rng.random() < 0.25 else None,
        "clusters": "home" if made.rng.random() < 0.25 else None,
        "flexible": bool(made.rng.random() < 0.2),
        "bounds": (0.2, 5) if made.rng.random() < 0.2 else None,
    }
    calls = [partial(fpm.weigh, f"~ {made.terms}", **route, **options) for route in made.routes]
    return made, assert_alike(calls, lambda weighted: [weighted.weights.sum()])


@pytest.mark.parametrize("seed", range(100, 106))
def test_weigh_and_all_of_its_estimates(seed):
    made, panels = weighed(seed)
    for estimate in estimates(*made.names).values() if panels[0] is not None else ():
        assert_alike([partial(estimate, panel) for panel in panels])


def test_a_factor_with_a_row_for_each_level_is_no_identifier_if_the_rows_have_copies():
    cells = pd.DataFrame({"county": [f"c{i}" for i in range(30)], "n": 5000})
    table = pd.concat([cells.assign(y=0, n=7), cells[:2].assign(y=1, n=9)])
    fit = fpm.calibration("y ~ .", table, fpm.Census(cells, "n"), freq_weights="n")
    assert fit.est == pytest.approx(2 / 30 * 9 / 16)
