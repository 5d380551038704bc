"""Generated tables, and the comparison of every route to a fit with the same rows in memory.

`tests/lazy/test_routes.py` runs a few seeds, and `benchmarks/routes_agree.py` runs hundreds.
"""

import contextlib
import datetime
import io
import json
import re
import warnings
from dataclasses import dataclass
from decimal import Decimal
from unittest import mock
from urllib.parse import quote

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

import integrativefpm as fpm
from integrativefpm._cli import main, streaming
from integrativefpm._lazy import computed_keys, first_pass, grouped, stand_ins
from integrativefpm.errors import IntegrativeFPMError, IntegrativeFPMWarning

ROUTES = ["dask", "polars", "duckdb", "folder"]
ROWS, PROB_ROWS = 900, 300
# The limits that send a table of that size down each path: (first rows, subsample, most cells).
PATHS = {"grouped": (200, 300, 10**6), "streamed": (200, 300, 100), "whole": (10**4, 300, 100)}
NAMES = [
    "age group",
    'the "band"',
    "płeć",
    "it's",
    "^x.*$",
    "c0",
    "weights",
    "a=b",
    "select",
    "%41",
]
LABELS = [
    ["north", "east", "west", "south"],
    ["a b", "50%", "x/y", "é=ü"],
    ["07", "01", "10", "02"],
    ["no", "yes", "None", "Refused"],
]
TEXT = ["string", "large_string", "dictionary", "ordered"]
NUMBERS = ["int8", "int64", "uint8", "uint64", "float32", "float64", "decimal", "int128"]


@dataclass
class Case:
    path: str
    table: pa.Table
    wide: list[str]  # the columns that are 128-bit integers, on an engine that has those
    ends: list[int]  # of the partitions, some of which are empty
    key: str | None  # the column that a folder has as subfolders
    prob: pd.DataFrame
    reference: str
    estimator: str
    formula: str
    options: dict
    by: list[str]


def _typed(values, gaps, kind, labels):
    """Codes or numbers as an Arrow array of this kind."""
    if kind in TEXT:
        array = pa.DictionaryArray.from_arrays(
            pa.array(values, pa.int8(), mask=gaps), [*labels, "unused"], ordered=kind == "ordered"
        )
        return array if kind in ("dictionary", "ordered") else array.cast(kind)
    if kind == "decimal":
        return pa.array([Decimal(f"{v:.2f}") for v in values], pa.decimal128(9, 2), mask=gaps)
    if kind == "date":
        days = [datetime.date(2020, 1, 1 + int(value)) for value in values]
        return pa.array(days, mask=gaps)
    return pa.array(values.astype(kind.replace("128", "64")), mask=gaps)


def generate(seed):
    """A table with awkward types, names, levels, gaps and partitions, and a call on it."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    path = ["grouped", "streamed", "grouped", "streamed", "whole"][seed % 5]
    ends = sorted([0, ROWS, *rng.choice([0, 1, 150, 250, 600, ROWS - 2, ROWS], 4).tolist()])

    def gaps():
        kind, lacking = pick("none", "none", "none", "scattered", "partition"), np.zeros(ROWS, bool)
        if kind == "partition":
            lacking[slice(*pick((0, 250), (150, 250), (600, ROWS), (ROWS - 2, ROWS)))] = True
        return rng.random(ROWS) < 0.05 if kind == "scattered" else lacking

    names = [
        pick(plain, str(odd)) for plain, odd in zip("ghbxy", rng.permutation(NAMES), strict=False)
    ]
    first, second, other, number, outcome = names
    columns, prob, kinds, index = {}, {}, {}, np.zeros(ROWS)
    for name in (first, second, other):
        kinds[name] = kind = pick(
            *TEXT, *TEXT, *NUMBERS, "bool", "bool", *["date"] * (seed % 7 == 0)
        )
        size, labels = 2 if kind == "bool" else 3, pick(*LABELS)
        own, twin = rng.integers(size, size=ROWS), rng.integers(size, size=PROB_ROWS)
        index += 0.3 * own
        fault = pick(*[None] * 6, "only in nonprob", "only in prob", "code")
        if fault == "only in prob" and kind != "bool":
            twin[:4] = 3
        elif fault and kind != "bool":
            rows = pick(slice(-3, None), rng.random(ROWS) < 0.2)
            own[rows] = 99 if fault == "code" and kind in NUMBERS else 3
        columns[name] = _typed(own, gaps(), kind, labels)
        prob[name] = _typed(twin, None, pick(kind, "string") if kind in TEXT else kind, labels)
    x = rng.normal(0.2, 1, ROWS)
    kinds[number] = kind = pick("float64", "float32", "decimal")
    columns[number] = _typed(x, gaps(), kind, None)
    prob[number] = pa.array(rng.normal(size=PROB_ROWS).clip(-2, 2))
    index += 0.5 * x + rng.normal(size=ROWS)
    kinds[outcome] = kind = pick("float64", "float64", "decimal", "bool", "string", *NUMBERS)
    y = index + 5 if kind in ("float32", "float64", "decimal") else index.clip(0, 5).astype(int)
    if kind in NUMBERS and rng.random() < 0.15:
        y[-6:] = 99
    y = (y > 0) * 1 if kind in ("bool", "string") else y
    columns[outcome] = _typed(y, gaps(), kind, ["no", "yes"])
    # Columns that no call uses: a date, and twins of the outcome and of a covariate.
    columns["day"] = _typed(rng.integers(9, size=ROWS), None, "date", None)
    for name in (outcome, second):
        if rng.random() < 0.2 and name.upper() != name:
            columns[name.upper()] = pa.array(rng.normal(size=ROWS))

    options = {"penalty": None, "unmatched": pick("raise", "merge", "merge", "drop", "drop")}
    options["missing"] = pick(*["drop"] * 8, "raise", *["keep"] * 2 * (path != "streamed"))
    if rng.random() < 0.2:
        columns["n"] = _typed(rng.integers(4, size=ROWS), None, pick(*NUMBERS), None)
        options["freq_weights"] = "n"
    if rng.random() < 0.15:
        options |= {"population_size": 15_000, "hajek": pick(True, False)}
    if kinds[outcome] in NUMBERS and rng.random() < 0.2:
        options["family"] = "poisson"
    estimators = ["integrative_fpm", "calibration"]
    if path == "streamed":
        options["check"] = False  # it has only the subsample's power
    else:
        estimators += ["ipw", "doubly_robust", "mass_imputation"]
    q = {name: f"`{name}`" for name in names}
    terms = pick("{} + {}", "{} + {}", "{} + C({})", "C({}) * C({})").format(q[first], q[second])
    terms += f" + {q[number]}" if path != "grouped" else pick("", "", f" + I({q[number]} > 0)")
    left = q[outcome]
    if kinds[outcome] in NUMBERS:
        left = pick(left, left, left, f"I({left} > 1)", f"log({left} + 1)")
    plain = [name for name in (first, other) if kinds[name] in ("string", "int64", "bool")]
    by = pick([other], [other], [first], [other, first])
    if kinds[other] in NUMBERS and rng.random() < 0.3:
        by = [pick("{0} > 0", "{0} > median({0})").format(q[other])]
    elif rng.random() < 0.25:
        by = [
            pick("{0} > 0.5", "ifelse({0} > 0, 'up', 'down')").format(q[number]),
            *pick([], [other]),
        ]
    return Case(
        path,
        pa.table(columns),
        [name for name, kind in kinds.items() if kind == "int128"],
        ends,
        pick(None, *plain, *plain),
        pa.table(prob).to_pandas().assign(w=rng.uniform(20, 60, PROB_ROWS).round()),
        pick("weights", "weights", "clusters", "census", "lazy census", "lazy census", "list"),
        pick(*estimators),
        f"{left} ~ {terms}",
        options,
        by,
    )


def _parts(table, ends):
    return [table[start:end] for start, end in zip(ends, ends[1:], strict=False)]


def on_engine(engine, table, ends, wide=()):
    """The table as a lazy one, and the same rows as that engine collects them."""
    parts = _parts(table, ends)
    if engine == "dask":
        import dask.dataframe

        # Each partition has the types that pandas would infer for it, or else nullable ones.
        nullable = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
        mapper = [None, nullable.get, pd.ArrowDtype][sum(ends) % 3]
        frames = [part.to_pandas(types_mapper=mapper) for part in parts]
        with dask.config.set({"dataframe.convert-string": False}):
            lazy = dask.dataframe.from_map(
                lambda place: frames[place],
                range(len(frames)),
                meta=frames[0],
                enforce_metadata=False,
            )
        return lazy, table.to_pandas(types_mapper=mapper)
    if engine == "polars":
        import polars as pl

        frame = pl.from_arrow(pa.concat_tables(parts), rechunk=False)
        frame = pl.DataFrame([c.cast(pl.Int128) if c.name in wide else c for c in frame])
        return frame.lazy(), frame
    import duckdb

    safe = pa.concat_tables(parts).rename_columns([f"v{i}" for i in range(table.num_columns)])
    chosen = [
        'v{}{} AS "{}"'.format(i, "::UHUGEINT" * (name in wide), name.replace('"', '""'))
        for i, name in enumerate(table.column_names)
    ]
    text = {f.name: pa.string() for f in table.schema if pa.types.is_dictionary(f.type)}
    plain = table.cast(pa.schema([(f.name, text.get(f.name, f.type)) for f in table.schema]))
    return duckdb.from_arrow(safe).project(", ".join(chosen)), plain


def write_folder(folder, table, ends, key=None):
    """One file for each partition, in subfolders by `key`. Files differ in harmless ways."""
    for place, part in enumerate(_parts(table, ends)):
        pieces = {"": part}
        if key:
            values = part[key].to_pylist()
            pieces = {
                f"{quote(key, safe='')}="
                + ("__HIVE_DEFAULT_PARTITION__" if value is None else quote(str(value), safe=""))
                + "/deeper=1" * (place == 2): part.filter([each == value for each in values])
                for value in dict.fromkeys(values)
            }
        for subfolder, piece in pieces.items():
            piece = piece.drop_columns([key]) if key and sum(ends) % 2 else piece
            for i, column in enumerate(piece.columns):
                if column.null_count == len(column):  # as pandas stores a column of NaN
                    piece = piece.set_column(
                        i, piece.field(i).name, pa.nulls(len(piece), "float64")
                    )
                elif place % 2 and column.type in (pa.string(), pa.int8()):
                    wider = "large_string" if column.type == pa.string() else "int32"
                    piece = piece.set_column(i, piece.field(i).name, column.cast(wider))
            (folder / subfolder).mkdir(parents=True, exist_ok=True)
            parquet.write_table(piece, folder / subfolder / f"{place}.parquet", row_group_size=200)


def _without_labels(text):
    """A lazy table has no row labels to name, and its rows may come in another order."""
    return re.sub(r" \(index .*?\)|, such as \d{4}-\d\d-\d\d", "", str(text))


def _python(case, nonprob, census):
    """All that a user sees of a fit and of its subgroups."""
    prob, options, seen = case.prob, dict(case.options), {}
    if case.reference == "weights":
        options["weights"] = "w"
    elif case.reference == "clusters":
        prob = fpm.SurveyDesign(prob.assign(psu=prob.index % 60), "w", clusters="psu")
    elif case.reference == "list":
        prob, options["weights"] = [prob.iloc[:150, 1:], prob.iloc[150:]], "w"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IntegrativeFPMWarning)
        try:
            prob = fpm.Census(census, "w") if "census" in case.reference else prob
            fit = getattr(fpm, case.estimator)(case.formula, nonprob, prob, **options)
            seen |= {"fit": fit.to_frame().to_dict(), "total": list(fit.total), "notes": fit.notes}
            seen["balance"] = fit.balance().to_dict("split")
            seen["by"] = fit.by(case.by).to_dict("split")
            if len(labels := seen["by"]["index"]) > 1:
                seen["difference"] = list(fit.difference(case.by, labels[0], labels[-1]))
        except IntegrativeFPMError as error:
            seen["refusal"] = _without_labels(error)
    return seen | {"warnings": [_without_labels(each.message) for each in caught]}


def _command(case, nonprob, prob):
    """All that the command prints."""
    flags = ["fit", case.formula, "--nonprob", nonprob, "--prob", prob, "--json", "--by", *case.by]
    flags += ["--counts" if "census" in case.reference else "--weights", "w"]
    flags += ["--estimator", case.estimator, "--penalty", "none"]
    for name, value in case.options.items():
        if value is False:
            flags.append(f"--no-{name}")
        elif value not in (None, True):
            flags += [f"--{name.replace('_', '-')}", value]
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        status = main(list(map(str, flags)))
    return {
        "status": status,
        "out": json.loads(out.getvalue() or "{}"),
        "err": _without_labels(err.getvalue()),
    }


def differences(found, expected, where=""):
    """Where two nested results differ, with numbers compared to 1e-7."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key in found | expected:
            yield from differences(found.get(key), expected.get(key), f"{where}/{key}")
    elif isinstance(expected, list | tuple) and len(found or ()) == len(expected):
        for place, pair in enumerate(zip(found or (), expected, strict=True)):
            yield from differences(*pair, f"{where}/{place}")
    elif isinstance(expected, float) and isinstance(found, float):
        if not np.isclose(found, expected, rtol=1e-7, atol=1e-9):
            yield f"{where}: {found} for {expected}"
    elif found != expected:
        yield f"{where}: {found!r} for {expected!r}"


def compare_routes(seed, route, scratch):
    """How a route differs from memory on one seed's case; and whether memory gave subgroups."""
    case = generate(seed)
    head, subsample, cells = PATHS[case.path]
    prob = pa.Table.from_pandas(case.prob, preserve_index=False)
    with (
        mock.patch.object(stand_ins, "HEAD_ROWS", head),
        mock.patch.object(first_pass, "SAMPLE_ROWS", subsample),
        mock.patch.object(computed_keys, "MOST_VALUES", 50),
        mock.patch.object(grouped, "MOST_CELLS", cells),
        mock.patch.object(streaming, "find_spec", return_value=seed // 4 % 2 or None),
    ):
        if route == "folder":
            folder, whole, survey = (
                scratch / "k=1" / "rows",
                scratch / "a.parquet",
                scratch / "b.parquet",
            )
            write_folder(folder, case.table, case.ends, case.key)
            parquet.write_table(case.table, whole)
            parquet.write_table(prob, survey)
            expected = _command(case, whole, survey)
            if case.reference == "lazy census":
                write_folder(survey := scratch / "census", prob, [0, 100, PROB_ROWS])
            found = _command(case, folder, survey)
            return list(differences(found, expected)), expected["status"] == 0
        lazy, collected = on_engine(route, case.table, case.ends, case.wide)
        census = (case.prob, case.prob)
        if case.reference == "lazy census":
            census = on_engine(route, prob, [0, 100, PROB_ROWS])
        found, expected = _python(case, lazy, census[0]), _python(case, collected, census[1])
    return list(differences(found, expected)), "by" in expected
