"""Terms and baselines as R 4's terms() and relevel() give them, and formulas that are very long."""

import numpy as np
import pandas as pd
import pytest

from integrativefpm import DataError
from integrativefpm._formulas.evaluation import evaluate
from integrativefpm._formulas.parsing import parse
from integrativefpm._frames.columns import Columns
from integrativefpm._frames.harmonise import harmonise

K = np.arange(900)
TABLE = pd.DataFrame(
    dict.fromkeys("yxzwv", K / 7)
    | {"k": K, "zone": K % 3, "a": np.array([*"pqr"])[K % 3], "flag": K % 2 == 0}
).assign(code=[f"c{k}" for k in K])


def model(terms):
    return parse(f"y ~ {terms}", None, [], Columns(TABLE, "nonprob"), frozenset())


def value(call):
    factor = model(call).factors[0]
    return evaluate(
        factor, {v: harmonise(v, TABLE[v], None, []) for v in factor.variables}, None, {}
    )


@pytest.mark.parametrize(
    ("terms", "in_r"),
    [
        ("(x+1):z", "x:z"), ("z*1", "z"), ("(x+1)*z", "x z x:z"), ("z/1", "z"),
        ("z/(x+1)", "z z:x"), ("(x+1)/z", "x x:z"), ("z %in% 1", "z"), ("x %in% (z+1)", "x:z"),
        ("(x+z+1)^2", "x z x:z"), ("0+x+1", "x"), ("x-1+1", "x"), ("x-(z-1)", "x"), ("x-0", "x"),
        ("x - -1", "x"), ("-z+x+z", "x z"), ("-x:z+w", "w"), ("x++z", "x z"), ("x*z-x", "z x:z"),
        ("x/z/w", "x x:z x:z:w"), ("x*z/w", "x z x:z x:z:w"), ("x+z %in% w:v", "x z:w:v"),
        ("(x*z+w)^2", "x z w x:z x:w z:w x:z:w"), ("(1+x)*(1+z)", "x z x:z"),
    ],
)  # fmt: skip
def test_terms(terms, in_r):
    assert [":".join(f.label for f in term) for term in model(terms).terms] == in_r.split()


@pytest.mark.parametrize("terms", ["(x+0):z", "(x-1):z", "x+-1", "x-z*1", "0+x", "x+1-1"])
def test_where_r_drops_the_intercept(terms):
    with pytest.raises(DataError, match="needs an intercept"):
        model(terms)


@pytest.mark.parametrize("terms", ["1:z", "z:1", "x:0", "x+1*z", "1/z", "1 %in% z", "x+z+-z"])
def test_what_r_silently_ignores_is_refused(terms):
    with pytest.raises(DataError, match=r"would be lost|R ignores"):
        model(terms)


@pytest.mark.parametrize(
    ("call", "levels"),
    [
        ("relevel(factor(a), ref=2)", "qpr"),
        ("relevel(a, 3)", "rpq"),
        ("relevel(factor(zone), ref=2)", (1, 0, 2)),
        ("relevel(factor(zone), ref='2')", (2, 0, 1)),
        ("relevel(zone, ref=2)", (2, 0, 1)),
        ("relevel(relevel(a, 'r'), ref=3)", "qrp"),
        ("relevel(factor(a, levels=c('s', 'r', 'q', 'p')), 3)", "qrp"),
        ("C(relevel(a, 'r'), Sum)", "rpq"),
        ("factor(zone, levels=2:0)", (2, 1, 0)),
    ],
)
def test_baselines(call, levels):
    assert value(call).levels == tuple(levels)


def listed(pattern, count, separator):
    return separator.join(pattern.format(k) for k in range(count))


SIGNS = np.random.default_rng(0).choice([-1, 1], 900)
SUM = "".join(f" {'+-'[int(sign < 0)]} (k == {k})" for k, sign in enumerate(SIGNS))
CODES = listed("'C{}0'", 5000, ", ")
CALLS = {
    "numbers": (f"I(k %in% c({listed('{}', 400, ', ')}))", K < 400),
    "more codes than occur": (f"I(code %in% c({CODES}))", (K % 10 == 0) & (K > 0)),
    "isin": (f"I(k.isin([{listed('{}', 400, ', ')}]))", K < 400),
    "sequence": ("I(k %in% 3:5)", (K >= 3) & (K <= 5)),
    "sequences": ("I(k %in% c(1:2, 7L, 9:8))", np.isin(K, [1, 2, 7, 8, 9])),
    "one value": ("I(a %in% 'q')", K % 3 == 1),
    "sum": (f"I(0{SUM})", SIGNS),
    "dict": ("I(zone.map({0: 5, 1:6, 2:7}))", K % 3 + 5),
    "or": (f"I({listed('(k == {})', 500, ' | ')})", K < 500),
    "ifelse": (listed("ifelse(k == {0}, {0}, ", 95, "") + "0" + ")" * 95, K * (K < 95)),
    "brackets": ("(" * 99 + "I(k)" + ")" * 99, K),
    "minus": ("I(-flag)", -1.0 * TABLE.flag),
    "exp": ("exp(flag)", np.exp(1.0 * TABLE.flag)),
}  # fmt: skip


@pytest.mark.parametrize("name", CALLS)
def test_values(name):
    call, expected = CALLS[name]
    np.testing.assert_array_equal(value(call).values[0], expected)


TOO_DEEP = {
    "terms": "(" * 300 + "x" + ")" * 300,
    "calls": "abs(" * 300 + "x" + ")" * 300,
    "sum": f"I({listed('x', 2500, '+')})",
    "huge sum": f"I({listed('x', 50_000, '+')})",
    "powers": f"I({listed('x', 500, '^')})",
    "signs": f"I({'-' * 10_000}x)",
    "methods": f"I(x{'.abs()' * 500})",
}


@pytest.mark.parametrize("name", TOO_DEEP)
def test_the_limit_on_depth(name):
    with pytest.raises(DataError, match="limits are 100 brackets"):
        value(TOO_DEEP[name])


def test_a_short_list_must_have_the_columns_labels():
    with pytest.raises(DataError, match="compares with 's'"):
        value("I(a %in% c('p', 's'))")
