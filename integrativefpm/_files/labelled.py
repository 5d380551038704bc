"""Reading Stata, SPSS and SAS files, with their value labels and declared missing values."""

import os
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._frames.non_answers import is_missing_code, is_non_answer
from .._messages import listing
from ..errors import DataError
from .column_types import LARGEST_EXACT, date_array, text_array
from .encodings import codec_name
from .exports import annotate
from .formats import SAS_TRANSPORT, check_cells, damaged, require

# Each program's first day in seconds since 1970, and the seconds in a unit of each date format.
_DATES = {
    "SPSS": (-12_219_379_200, {"[AEJS]?DATE|YMDHMS": 1.0}),
    "Stata": (-315_619_200, {"%t[cC]": 0.001, "%t?d": 86_400.0}),
    "SAS": (
        -315_619_200,
        {"DATETIME|.*8601DT|.*AMPM": 1.0, "(WEEK)?DATE|MMDDYY|DDMMYY|YYMMDD|.*8601DA": 86_400.0},
    ),
}
# A label such as "5 or more" or "Ninety and over" names a quantity.
_QUANTITY_IN_WORDS = re.compile(r"\d|\b(more|over|older|above)\b", re.IGNORECASE)


def read_labelled(
    path: str, kind: str, start: bytes, encoding: str | None, labelled: bool, notes: list[str]
) -> pd.DataFrame:
    """Read a file of the program `kind`, whose first bytes are `start`."""
    readstat = require("pyreadstat", kind)
    options: dict[str, Any] = {} if encoding is None else {"encoding": _iconv_name(encoding)}
    if kind == "Stata":
        read = readstat.read_dta
    elif start.startswith(SAS_TRANSPORT):
        # A transport file does not count its rows, but comes in records of 80 bytes.
        if os.path.getsize(path) % 80:
            raise DataError("the file is cut short. Copy or export it again.")
        read = readstat.read_xport
    elif kind == "SAS":
        read = readstat.read_sas7bdat
    elif start.startswith(b"$FL") or not path.lower().endswith(".por"):
        # The declarations are needed to keep "Refused" out of the categories too.
        read = partial(readstat.read_sav, user_missing=True)
    else:
        read = readstat.read_por
    with damaged(kind):
        try:
            meta = read(path, metadataonly=True, **options)[1]
        except readstat.ReadstatError as error:
            if encoding and "unsupported character set" in str(error):
                raise DataError(
                    f"encoding={encoding!r} is unknown to the reader of {kind} files. Use a name "
                    "such as 'utf-8' or 'cp1252'."
                ) from None
            raise
        check_cells(meta.number_rows or 0, meta.number_columns)
        try:
            frame, meta = read(path, **options)
        except (OverflowError, ValueError):  # A date that Python cannot hold.
            frame, meta = read(path, disable_datetime_conversion=True, **options)
            _convert_dates(frame, kind, meta.original_variable_types, notes)
        labels = meta.variable_value_labels
        if kind == "SAS":
            labels = _catalogue_labels(readstat, path, meta.original_variable_types, options)
    frame = apply_labels(
        frame, meta.column_names_to_labels, labels, meta.missing_ranges, labelled, notes
    )
    sets, details = _response_sets(meta)
    return annotate(frame, sets=sets, set_details=details)


def apply_labels(
    frame: pd.DataFrame,
    questions: Mapping[str, str | None],
    labels: Mapping[str, Mapping[Any, str]],
    missing: Mapping[str, Sequence[Mapping[str, Any]]],
    labelled: bool,
    notes: list[str],
) -> pd.DataFrame:
    """Turn codes into categories if `labelled`, and put the file's labels in ``attrs``.

    `questions` has each column's question text, and `labels` the label of each of its codes.
    `missing` gives each column's ranges of missing values, each with the keys "lo" and "hi".
    """
    columns = {}
    value_labels: dict[str, Any] = {}
    codes: dict[str, Any] = {}
    for name, values in frame.items():
        columns[name], own = _column(
            values, labels.get(name, {}), missing.get(name, []), labelled, notes
        )
        is_categorical = isinstance(columns[name].dtype, pd.CategoricalDtype)
        (codes if is_categorical else value_labels)[name] = own
    texts = {name: (questions.get(name) or "").strip() for name in columns}
    table = pd.DataFrame(columns, copy=False)
    return annotate(table, labels=texts, value_labels=value_labels, codes=codes)


def _iconv_name(encoding: str) -> str:
    """ReadStat knows encodings by iconv's names, which differ from some of Python's."""
    try:
        name = codec_name(encoding)
    except DataError:
        if not (encoding and isinstance(encoding, str)):
            raise
        return encoding
    name = re.sub("^iso(?=[0-9])", "iso-", name).removesuffix("-sig").replace("_", "-")
    return {"mac-roman": "macintosh", "mac-latin2": "mac-centraleurope"}.get(name, name).upper()


def _convert_dates(
    frame: pd.DataFrame, kind: str, formats: Mapping[str, str | None], notes: list[str]
) -> None:
    """Replace the numbers of each column that has a date format by dates, in place."""
    origin, units = _DATES[kind]
    for name, used in formats.items():
        if unit := next((units[form] for form in units if re.match(form, used or "")), None):
            frame[name] = date_array(name, frame[name].to_numpy(float) * unit + origin, notes)


def _response_sets(meta: Any) -> tuple[dict[str, list[str]], dict[str, dict[str, Any]]]:
    """The columns of each of SPSS's multiple-response sets, and how the file says to read them.

    A dichotomy set has a column for each option, and a value that means chosen. In a category
    set, each column holds the code of one chosen option.
    """
    names = {name.lower(): name for name in meta.column_names}
    sets, details = {}, {}
    for name, found in (getattr(meta, "mr_sets", None) or {}).items():
        name = name.lstrip("$")
        sets[name] = [names[v.lower()] for v in found["variable_list"] if v.lower() in names]
        details[name] = {"label": found["label"]} if found.get("label") else {}
        if not found["is_dichotomy"]:
            details[name]["separator"] = ""
        elif found.get("counted_value") is not None:
            details[name]["ticked"] = [found["counted_value"]]
    return sets, details


def _catalogue_labels(
    readstat: Any, path: str, formats: Mapping[str, str | None], options: dict[str, Any]
) -> dict[str, Any]:
    """Each column's value labels, from the catalogue file that SAS keeps beside the data."""

    def bare(name: str | None) -> str:
        # A format's name cannot end in a digit: those are its width.
        return (name or "").upper().rstrip("0123456789.")

    folder, own = os.path.split(os.path.abspath(path))
    beside = {name.lower(): name for name in os.listdir(folder)}
    for stem in (os.path.splitext(own)[0].lower(), "formats"):
        if found := beside.get(stem + ".sas7bcat"):
            sets = readstat.read_sas7bcat(os.path.join(folder, found), **options)[1].value_labels
            sets = {bare(name): labels for name, labels in sets.items()}
            return {name: sets.get(bare(used), {}) for name, used in formats.items()}
    return {}


def _column(
    values: pd.Series,
    labels: Mapping[Any, str],
    missing: Sequence[Mapping[str, Any]],
    labelled: bool,
    notes: list[str],
) -> tuple[Any, dict[Any, str]]:
    """The column without its declared missing values, and the label of each of its codes.

    If `labelled`, a column whose labels name categories becomes a Categorical of them.
    """
    content = pd.api.types.infer_dtype(values, skipna=True)
    if content == "string":
        values = values.astype(object).str.strip()
        absent = {"", *(str(span["lo"]).strip() for span in missing)}
        values = values.mask(values.isin(absent))
        labels = {
            str(c).strip(): text for c, text in labels.items() if str(c).strip() not in absent
        }
        if labels and labelled:
            return _categorical(values, labels)
        return text_array(values.tolist()), dict(labels)
    if isinstance(values.dtype, pd.CategoricalDtype):  # A factor from R.
        return values, dict(labels)
    if content not in ("floating", "integer", "mixed-integer-float", "empty"):
        return values, {}
    if values.dtype.kind == "i" and (values.abs() >= LARGEST_EXACT).any():
        return values, {}  # Floats would merge long identifiers.
    values = values.astype(float)
    # Labels of the special missing values .a to .z have letters for codes.
    labels = {c: text for c, text in labels.items() if not (isinstance(c, str) or np.isnan(c))}
    for span in missing:
        values = values.mask(values.between(span["lo"], span["hi"]))
        labels = {c: text for c, text in labels.items() if not span["lo"] <= c <= span["hi"]}
    if labels:
        observed = set(values.dropna().unique().tolist())
        if labelled and _is_nominal(observed, set(labels)):
            return _categorical(values, labels)
        _note_outlying_codes(str(values.name), observed, labels, notes)
    numbers = values.to_numpy()
    whole = (np.abs(numbers) < LARGEST_EXACT).all() and (numbers == np.round(numbers)).all()
    codes = {_plain_code(code): labels[code] for code in sorted(labels)}
    return numbers.astype(np.int64) if whole else numbers, codes


def _plain_code(code: Any) -> Any:
    """A code as a Python value, so that 4.0 reads as 4."""
    if isinstance(code, str):
        return code
    return int(code) if float(code).is_integer() else float(code)


def _is_nominal(observed: set[float], labelled: set[float]) -> bool:
    """Whether the labels name categories, rather than annotate points of a quantity.

    They do if every code that occurs has one. A list of categories may also lack a few labels, so
    two thirds are enough if two neighbouring codes have them. A scale of numbers has labels at its
    ends, and perhaps its middle, but not side by side.
    """
    named = observed & labelled
    if named == observed:
        return bool(observed)
    codes = sorted(observed)
    neighbours = any(a in named and b in named for a, b in zip(codes, codes[1:], strict=False))
    whole = all(code.is_integer() for code in observed - named)
    return whole and neighbours and 3 * len(named) >= 2 * len(observed)


def _categorical(
    values: pd.Series, labels: Mapping[Any, str]
) -> tuple[pd.Categorical, dict[Any, str]]:
    """The labels as categories in the order of their codes, and the category of each code."""
    codes = sorted({*labels, *values.dropna().unique().tolist()})
    shown = [code if isinstance(code, str) else f"{code:.15g}" for code in codes]
    names = [labels.get(code, "").strip() or text for code, text in zip(codes, shown, strict=True)]
    # Two codes with one label are still two categories.
    counts = Counter(names)
    names = [f"{n} ({text})" if counts[n] > 1 else n for n, text in zip(names, shown, strict=True)]
    column = pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), categories=names)
    return column, dict(zip(map(_plain_code, codes), names, strict=True))


def _note_outlying_codes(
    name: str, observed: set[float], labels: Mapping[Any, str], notes: list[str]
) -> None:
    """Warn that a code such as 99 = "Refused" stays a number, as the file does not declare it."""
    outlying = [f"{code:.15g} = {labels[code]}" for code in outlying_codes(observed, labels)]
    if outlying:
        notes.append(
            f"column {name!r} is read as numbers, including {listing(outlying)}, which the file "
            "does not declare missing. If those are not quantities, set them to missing."
        )


def outlying_codes(observed: set[Any], labels: Mapping[Any, str]) -> list[Any]:
    """The labelled codes that lie apart from a column's unlabelled numbers, as 999 does from ages.

    A label that states its own number, such as "97 or older", is a quantity. Where the labels name
    categories and a stray code lacks one, only a label such as "Refused" counts.
    """
    plain = observed - set(labels)
    if not plain:
        return []
    low, high = min(plain), max(plain)
    nominal = _is_nominal(set(map(float, observed)), set(labels))
    off_the_scale = codes_off_the_scale(observed, labels)
    return [
        code
        for code in sorted(observed - plain)
        if (code > high + 1 or code < low - 1 or code < 0 <= low or code in off_the_scale)
        and not re.search(rf"(?<!\d){abs(code):.15g}(?!\d)", labels[code].replace(",", ""))
        and (not nominal or is_non_answer(labels[code]))
    ]


def codes_off_the_scale(codes: Collection[Any], labels: Mapping[Any, str]) -> list[Any]:
    """Those of a column's `codes` whose label suggests that they are no point of its scale.

    The ends of a scale have words in pairs, as in "Very bad", 2, ..., 9, "Very good". So a word at
    the top with none to match it at the bottom is suspect, as 11 = "Weiß nicht" is after 1 to 10.
    Where most points have words, so is a code such as 9 or -1 that lies beyond a gap.
    """
    if not labels:
        return []
    every = sorted({*codes, *(code for code in labels if not isinstance(code, str))})
    worded = [x for x in every if x in labels and not _QUANTITY_IN_WORDS.search(str(labels[x]))]
    plain = [code for code in every if code not in worded]
    if len(plain) > len(worded):
        below = sum(code < plain[0] and not code < 0 <= plain[0] for code in worded)
        suspects = [code for code in worded if code > plain[-1]][below:]
    else:
        runs = np.split(every, np.flatnonzero(np.diff(every) > 1) + 1)
        suspects = [x for x in worded if is_missing_code(x) and x not in max(runs, key=len)]
    return [code for code in suspects if code in codes]
