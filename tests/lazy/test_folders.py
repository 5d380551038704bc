"""A folder of Parquet files is one table, which is the same streamed or read whole."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from integrativefpm._cli.streaming import open_parquet
from integrativefpm._lazy.distinct_rows import stack
from integrativefpm.errors import DataError

ROWS = pd.DataFrame({"g": ["a", "b", "b", "c"], "k": [3, 1, 2, 0], "y": [0.5, 1.5, 2.5, 3.5]})


def table_in(folder, parts):
    """Write the files, and read them whole. Streaming them must give the same table."""
    for name, frame in parts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        frame.to_parquet(folder / name, index=None if frame.index.name else False)
    whole, engine = open_parquet(folder, lazily=False), open_parquet(folder, lazily=True)
    streamed = engine.with_levels(stack(list(engine.frames(engine.names))))
    pd.testing.assert_frame_equal(streamed, whole)
    return whole


def values(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def test_only_subfolders_below_the_input_become_columns(tmp_path):
    assert values(table_in(tmp_path / "k=2" / "rows", {"a.parquet": ROWS})) == values(ROWS)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (["-1", "10", "__HIVE_DEFAULT_PARTITION__"], [-1, 10, None]),
        (["01", "10"], ["01", "10"]),
        (["0.5", "2"], [0.5, 2]),
        (["false", "true"], [False, True]),
        (["NULL", "a%20b%2Fc", "x=y"], [None, "a b/c", "x=y"]),
    ],
)
def test_the_type_of_a_subfolders_key(tmp_path, keys, expected):
    found = table_in(tmp_path, {f"my%20key={key}/p.parquet": ROWS[:1] for key in keys})
    assert values(found)["my key"] == expected


def test_keys_that_pandas_wrote_keep_their_kind(tmp_path):
    rows = ROWS.assign(g=["1", "2", "2", "3"], k=ROWS.k.astype("category"))
    rows.to_parquet(tmp_path, partition_cols=["g", "k"], index=False)
    found = table_in(tmp_path, {})
    assert values(found) == values(rows) and isinstance(found.k.dtype, pd.CategoricalDtype)


def test_subfolders_of_uneven_depth_and_files_that_hold_their_key(tmp_path):
    bare = ROWS.drop(columns="g")
    parts = {"g=a/p.parquet": ROWS[:1], "g=b/p.parquet": bare[1:3], "g=c/n=1/p.parquet": bare[3:]}
    assert values(table_in(tmp_path, parts)) == values(ROWS) | {"n": [None, None, None, 1]}


@pytest.mark.parametrize("index", [pd.Index([*"wxyz"]), pd.RangeIndex(2, 10, 2)])
def test_a_named_index_is_a_column(tmp_path, index):
    rows = ROWS.set_axis(index.rename("id"))
    found = table_in(tmp_path, {"a.parquet": rows[:3], "b.parquet": rows[3:]})
    assert values(found) == values(rows.reset_index())


def test_files_whose_types_differ_harmlessly(tmp_path):
    parts = {
        "a.parquet": ROWS[:1].astype({"g": pd.ArrowDtype(pa.string()), "k": "int8"}),
        "b.parquet": ROWS[1:3].astype({"g": pd.ArrowDtype(pa.large_string()), "k": float}),
        "c.parquet": ROWS[3:].assign(g=np.nan),
        "d.parquet": ROWS[:0].astype(str),
    }
    assert values(table_in(tmp_path, parts)) == values(ROWS) | {"g": ["a", "b", "b", None]}
    with pytest.raises(DataError, match="'k' is int8 in .*a.parquet and .* string in .*e.parquet"):
        table_in(tmp_path, {"e.parquet": ROWS.astype({"k": str})})


@pytest.mark.parametrize(("first", "ordered"), [(["c", "a"], True), (["a", "c"], False)])
def test_levels_stay_ordered_if_the_files_agree(tmp_path, first, ordered):
    parts = {
        "a.parquet": ROWS[:1].astype({"g": pd.CategoricalDtype(first, True)}),
        "b.parquet": ROWS[1:].astype({"g": pd.CategoricalDtype([*"czba"], True)}),
    }
    found = table_in(tmp_path, parts).g
    assert found.tolist() == ROWS.g.tolist()
    assert (found.cat.categories.tolist(), found.cat.ordered) == ([*"czba"], ordered)


def test_a_linked_subfolder_is_read_once(tmp_path):
    table = tmp_path / "table"
    table_in(tmp_path / "elsewhere", {"p.parquet": ROWS[2:]})
    table_in(table, {"n=1/p.parquet": ROWS[:2]})
    for link, target in {"n=2": "elsewhere", "latest": "table/n=1", "up": "."}.items():
        (table / link).symlink_to(tmp_path / target)
    assert values(table_in(table, {})) == values(ROWS) | {"n": [1, 1, 2, 2]}
    (table / "n=3").symlink_to(tmp_path / "gone")
    with pytest.raises(DataError, match="n=3"):
        table_in(table, {})


def test_a_subfolder_that_cannot_be_listed_is_refused(tmp_path, monkeypatch):
    table_in(tmp_path, {"n=1/p.parquet": ROWS, "n=2/p.parquet": ROWS})

    def iterdir(folder, usual=Path.iterdir):
        if folder.name == "n=2":
            raise PermissionError(13, "Permission denied")
        return usual(folder)

    monkeypatch.setattr(Path, "iterdir", iterdir)
    with pytest.raises(DataError, match="n=2: Permission denied"):
        table_in(tmp_path, {})


@pytest.mark.parametrize(
    "change",
    [
        {"remove": {"path": "n=a%2520b/1.parquet"}},
        {"add": {"path": "n=a%2520b/1.parquet", "deletionVector": {"cardinality": 1}}},
        "not an action",
    ],
)
def test_a_delta_table_is_read_only_until_it_loses_rows(tmp_path, change):
    (log := tmp_path / "_delta_log").mkdir()
    actions = [{"commitInfo": {}}, *({"add": {"path": f"n=a%2520b/{i}.parquet"}} for i in (1, 2))]
    (log / "0.json").write_text("\n".join(map(json.dumps, actions)))
    parts = {"n=a%20b/1.parquet": ROWS[:2], "n=a%20b/2.parquet": ROWS[2:]}
    assert values(table_in(tmp_path, parts)) == values(ROWS) | {"n": ["a b"] * 4}
    (log / "1.json").write_text(json.dumps(change))
    for folder in (tmp_path, tmp_path / "n=a%20b"):
        with pytest.raises(DataError, match="in Delta format.*plain Parquet"):
            table_in(folder, {})


@pytest.mark.parametrize(
    ("log", "kind"),
    [
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("_delta_log/10.checkpoint.parquet", "Delta"),
    ],
)
def test_a_table_whose_log_is_not_read_is_refused(tmp_path, log, kind):
    table_in(tmp_path, {"data/p.parquet": ROWS})
    (tmp_path / log).parent.mkdir()
    (tmp_path / log).touch()
    for folder in (tmp_path, tmp_path / "data"):
        with pytest.raises(DataError, match=f"in {kind} format"):
            table_in(folder, {})
