"""Other rows are coded exactly as the fit coded nonprob."""

import pickle

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm
from integrativefpm._samples.arguments import DataArguments
from integrativefpm._samples.prepare import prepare


def table(rng, rows):
    frame = pd.DataFrame({"x": rng.gamma(4, size=rows), "k": rng.integers(1, 4, rows)})
    frame["g"], frame["car"] = rng.choice([*"abc"], rows), rng.random(rows) < 0.4
    return frame.assign(y=rng.normal(size=rows), w=50.0, one=7.0)


@pytest.fixture
def tables():
    rng = np.random.default_rng(0)
    return table(rng, 400), table(rng, 300)


def fitted(terms, tables, **arguments):
    return prepare(f"y ~ {terms}", *tables, DataArguments(weights="w", **arguments))[0]


@pytest.mark.parametrize("missing", ["drop", "keep"])
@pytest.mark.parametrize("unmatched", ["drop", "merge"])
@pytest.mark.parametrize(
    "terms",
    [
        "x + g + C(k) + one",
        "poly(x, 2) * g + car:C(k)",
        "bs(x, df=4) + C(g, Sum) + relevel(factor(k), ref=2)",
        "scale(x):g + I(x > mean(x)) + I(k * x)",
    ],
)
def test_nonprob_gets_its_own_matrix_in_any_batches(tables, terms, missing, unmatched):
    panel, survey = tables
    panel.loc[:4, "g"], panel.loc[5:9, "k"] = "d", 9
    panel.loc[20:50, "x"], panel.loc[40:70, "g"], survey.loc[:30, "x"] = np.nan, None, np.nan
    samples = fitted(terms, tables, missing=missing, unmatched=unmatched)
    coding = pickle.loads(pickle.dumps(samples.coding))
    batches = [panel[:20], panel[20:40], panel[40:41], panel[41:41], panel[41:]]
    x, usable = map(np.concatenate, zip(*map(coding.encode, batches), strict=True))
    assert np.flatnonzero(usable).tolist() == samples.nonprob_rows.tolist()
    assert x[usable] == pytest.approx(samples.cells.x_nonprob[samples.nonprob_cell], abs=1e-9)
    assert len(pickle.dumps(coding)) < 8000


def test_other_spellings_and_types(tables):
    panel, survey = tables
    survey["car"] = np.where(survey.car, "Yes", "No")
    samples = fitted("x + g + C(k) + car", tables)
    other = panel.assign(g=(panel.g.str.upper() + " ").astype("category"), k=panel.k.astype(str))
    x, usable = samples.coding.encode(other.rename(columns={"x": "X"}))
    assert usable.all()
    assert x == pytest.approx(samples.cells.x_nonprob)


@pytest.mark.parametrize(("column", "value"), [("g", "z"), ("k", 17)])
def test_an_unknown_level_is_named(tables, column, value):
    samples = fitted("g + C(k)", tables)
    with pytest.raises(fpm.DataError, match=f"has {value!r} in these rows"):
        samples.coding.encode(tables[0].assign(**{column: value}))


def test_weighing_takes_codes_as_categories_and_needs_no_size(tables):
    margins = fpm.Totals({"k": {1: 0.5, 2: 0.3, 3: 0.2}, "x": 4.2})
    [samples] = prepare("~ k + x", tables[0], margins, DataArguments(), weighing=True)
    assert samples.cells.names == ("Intercept", "k[T.2]", "k[T.3]", "x")
    assert (samples.centre + samples.scale * samples.cells.x_prob[0]) == pytest.approx(
        [1, 0.3, 0.2, 4.2]
    )
    assert samples.infinite and not samples.y.any() and not samples.notes
    assert samples.coding.encode(tables[0])[0] == pytest.approx(samples.cells.x_nonprob)
