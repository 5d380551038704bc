"""A call that has learned from the data gives any of its rows the values that they had."""

import copy

import numpy as np
import pandas as pd
import pytest

from integrativefpm import DataError
from integrativefpm._formulas.evaluation import evaluate
from integrativefpm._formulas.learning import learns
from integrativefpm._formulas.parsing import parse
from integrativefpm._frames.columns import Columns
from integrativefpm._frames.harmonise import harmonise

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"x": RNG.gamma(2, 1, 60), "k": RNG.integers(0, 4, 60), "g": RNG.choice([*"pqr"], 60)}
)
COLUMNS = Columns(TABLE, "nonprob")
LEARNING = [
    "scale(x)", "center(log(x))", "standardize(x)", "poly(x, 3)", "bs(x, df=5)", "cr(x, df=4)",
    "cc(x, df=4)", "cr(x, df=3, constraints='center')", "I(x - mean(x))", "I(x > median(x))",
    "I((x - x.mean()) / np.std(x))", "I(x / x.max())", "I(scale(x)^2 + center(k))",
    "poly(scale(x), 2)", "C(np.digitize(x, np.quantile(x, [0.3, 0.6])))", "I(x / x.size)",
    "I(x - x[g == 'p'].mean())", "bs(x, knots=x.quantile([0.3, 0.6]))", "I(poly(x, 2)[:, 1])",
    "I(g == g.mode()[0])", "I(x.clip(upper=x.quantile(0.9)))", "I(x / x.rank().max())",
]  # fmt: skip
BY_ROW = [
    "x", "g", "C(k)", "log(x)", "I(np.sqrt(x) * k)", "I(g == 'q')", "I(g %in% c('p', 'r'))",
    "relevel(g, ref='r')", "C(k, Treatment(3))", "C(g, Sum)", "ifelse(x > 1, 'hi', 'lo')",
    "I(x.clip(0, 2))", "I(g.str.upper())", "I(g.cat.codes)", "factor(g, levels=c('r', 'q', 'p'))",
]  # fmt: skip


def factor_of(call):
    return parse(f"~ {call}", None, [], COLUMNS, frozenset(), outcome=False).factors[0]


def apply(factor, table, state, copies=None):
    columns = {name: harmonise(name, table[name], None, []) for name in factor.variables}
    return evaluate(factor, columns, copies, state)


def is_plain(value):
    if type(value) in (dict, list, tuple):
        return all(map(is_plain, value.values() if type(value) is dict else value))
    return type(value) in (np.ndarray, int, float, bool, str, type(None))


@pytest.mark.parametrize("call", LEARNING + BY_ROW)
def test_a_subset_keeps_its_values(call):
    factor, state, copies = factor_of(call), {}, 1.0 + np.arange(60) % 3
    full = apply(factor, TABLE, state, copies)
    assert learns(factor) == (call in LEARNING)
    assert is_plain(state)
    np.testing.assert_array_equal(full.values[0], apply(factor, TABLE, None, copies).values[0])
    for rows in ([7], [40, 3, 3, 11], np.flatnonzero(TABLE.g == "q")):
        part = apply(factor, TABLE.iloc[rows], copy.deepcopy(state))
        np.testing.assert_allclose(part.values[0], full.values[0][rows], atol=1e-12)
        assert (part.levels, part.parts) == (full.levels, full.parts)
        assert type(part.contrasts) is type(full.contrasts)


@pytest.mark.parametrize(
    "call",
    [
        "I(x.rank())", "np.cumsum(x)", "I(x.rank() > 1)", "I(x.values[::-1])", "scale(x.rank())",
        "I(x.groupby(k).transform('mean'))", "I(k.isin(x.round()))", "I(np.maximum.accumulate(x))",
        "I(k.map(k.value_counts()))",
    ],
)  # fmt: skip
def test_what_needs_all_rows_is_refused(call):
    factor, state = factor_of(call), {}
    apply(factor, TABLE, state)
    assert learns(factor)
    with pytest.raises(DataError, match="all the rows at once"):
        apply(factor, TABLE[:30], state)


def test_new_levels_follow_the_known_ones():
    factor, state = factor_of("relevel(g, ref='r')"), {}
    apply(factor, TABLE, state)
    other = apply(factor, pd.DataFrame({"g": ["a", "Q"]}), state)
    assert other.levels == ("r", "p", "q", "a")
    assert other.values[0].tolist() == [3, 2]


def test_one_sided_formulas_and_one_table():
    for formula in ("~ .", "x + k + g"):
        model = parse(formula, None, [], COLUMNS, frozenset(), outcome=False)
        assert (model.outcomes, model.variables) == ((), ["x", "k", "g"])
    assert parse("x ~ .", None, [], COLUMNS, frozenset()).variables == ["k", "g"]
    with pytest.raises(DataError, match="no outcome, but has 'x'"):
        parse("x ~ g", None, [], COLUMNS, frozenset(), outcome=False)
