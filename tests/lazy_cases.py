"""Tables for the tests of lazy fits, on each engine, and the comparison with a fit in memory."""

import warnings

import numpy as np
import pandas as pd
import pytest

ENGINES = ["dask", "polars", "duckdb"]
FEW = "region + sex + band"
MANY = "x1 + x2 + region + sex"


def population(rows=60_000, seed=0):
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(
        {
            "x1": rng.normal(size=rows),
            "x2": rng.normal(50, 10, rows),
            "region": rng.choice(["east", "north", "south", "west"], rows, p=[0.4, 0.3, 0.2, 0.1]),
            "sex": rng.random(rows) < 0.5,
            "band": rng.integers(1, 6, rows),
            "party": rng.choice(["blue", "green", "red"], rows),
        }
    )
    index = 0.5 * people.x1 + 0.2 * people.band + 0.5 * (people.region == "west") - 0.3 * people.sex
    people["y"] = 3 + index + 0.3 * (people.party == "red") + rng.normal(size=rows)
    people["voted"] = (rng.random(rows) < 1 / (1 + np.exp(0.5 - index))).astype(int)
    people["visits"] = rng.poisson(np.exp(index / 2))
    joined = rng.random(rows) < 1 / (1 + np.exp(2.4 - 0.8 * index))
    covariates = people.drop(columns=["y", "voted", "visits"])
    prob = covariates.sample(1500, random_state=seed).reset_index(drop=True)
    prob["weight"] = rows / 1500 * rng.uniform(0.6, 1.4, 1500)
    return people[joined].reset_index(drop=True), prob, covariates


NONPROB, PROB, CENSUS = population()


def lazy(frame, engine, cuts=(0.0, 0.3, 0.99)):
    """`frame` on an engine, in partitions that end at these shares of its rows; one is empty."""
    pytest.importorskip(engine)
    ends = [0, *(round(cut * len(frame)) for cut in cuts), len(frame)]
    parts = [frame.iloc[start:end] for start, end in zip(ends, ends[1:], strict=False)]
    if engine == "dask":
        import dask.dataframe

        return dask.dataframe.from_map(lambda place: parts[place], range(len(parts)), meta=parts[0])
    import pyarrow

    schema = pyarrow.Schema.from_pandas(frame, preserve_index=False)
    table = pyarrow.concat_tables(
        pyarrow.Table.from_pandas(part, schema, preserve_index=False) for part in parts
    )
    if engine == "polars":
        import polars

        return polars.from_arrow(table, rechunk=False).lazy()
    import duckdb

    return duckdb.from_arrow(table)


def warned(call, *arguments, **options):
    """What a call returns, and the texts of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*arguments, **options), [str(each.message) for each in caught]


def assert_frames(found, expected, tolerance=1e-8):
    pd.testing.assert_frame_equal(found, expected, rtol=tolerance, atol=1e-10)


def assert_same(found, expected, by=None):
    assert_frames(found.to_frame(), expected.to_frame())
    assert_frames(found.balance(), expected.balance())
    assert found.total == pytest.approx(expected.total, rel=1e-8)
    for name in ("alpha", "beta"):
        if getattr(expected, name) is not None:
            pd.testing.assert_series_equal(
                getattr(found, name), getattr(expected, name), rtol=1e-7, atol=1e-8
            )
    if by:
        (table, texts), (wanted, wanted_texts) = warned(found.by, by), warned(expected.by, by)
        assert_frames(table, wanted)
        assert texts == wanted_texts
