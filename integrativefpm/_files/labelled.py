"""Reading Stata, SPSS and SAS files, with their value labels and declared missing values."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from ..errors import DataError
from .columns import LARGEST_EXACT, text_array
from .formats import SAS_TRANSPORT, damaged, require


def read_labelled(
    path: str, kind: str, start: bytes, encoding: str | None, labelled: bool, notes: list[str]
) -> pd.DataFrame:
    """Read a file of the program `kind`, whose first bytes are `start`."""
    readstat = require("pyreadstat", kind)
    options: dict[str, Any] = {"encoding": encoding} if encoding else {}
    hint = " If its text is in another encoding, pass one such as encoding='cp1252'."
    with damaged(kind, hint):
        if kind == "Stata":
            frame, meta = readstat.read_dta(path, **options)
        elif kind == "SAS":
            # A transport file does not count its rows, but comes in records of 80 bytes.
            if start.startswith(SAS_TRANSPORT) and os.path.getsize(path) % 80:
                raise DataError("the file is cut short. Copy or export it again.")
            read = (
                readstat.read_xport if start.startswith(SAS_TRANSPORT) else readstat.read_sas7bdat
            )
            frame, meta = read(path, **options)
        elif start.startswith(b"$FL") or not path.lower().endswith(".por"):
            # The declarations are needed to keep "Refused" out of the categories too.
            frame, meta = readstat.read_sav(path, user_missing=True, **options)
        else:
            frame, meta = readstat.read_por(path, **options)
        labels = meta.variable_value_labels
        if kind == "SAS":
            labels = _catalogue_labels(readstat, path, meta.original_variable_types, options)
    columns = {
        name: _column(
            frame[name], labels.get(name, {}), meta.missing_ranges.get(name, []), labelled, notes
        )
        for name in frame.columns
    }
    return pd.DataFrame(columns, copy=False)


def _catalogue_labels(
    readstat: Any, path: str, formats: Mapping[str, str | None], options: dict[str, Any]
) -> dict[str, Any]:
    """SAS keeps value labels in a catalogue beside the data."""
    stems = (os.path.splitext(path)[0], os.path.join(os.path.dirname(path), "formats"))
    for stem in stems:
        if os.path.isfile(stem + ".sas7bcat"):
            sets = readstat.read_sas7bcat(stem + ".sas7bcat", **options)[1].value_labels
            sets = {name.upper(): labels for name, labels in sets.items()}
            # A format's name cannot end in a digit: those are its width.
            return {
                name: sets.get((used or "").upper().rstrip("0123456789."), {})
                for name, used in formats.items()
            }
    return {}


def _column(
    values: pd.Series,
    labels: Mapping[Any, str],
    missing: Sequence[Mapping[str, Any]],
    labelled: bool,
    notes: list[str],
) -> Any:
    content = pd.api.types.infer_dtype(values, skipna=True)
    if content == "string":
        values = values.astype(object).str.strip()
        absent = {"", *(str(span["lo"]).strip() for span in missing)}
        values = values.mask(values.isin(absent))
        labels = {
            str(c).strip(): text for c, text in labels.items() if str(c).strip() not in absent
        }
        return _categorical(values, labels) if labels and labelled else text_array(values.tolist())
    if content not in ("floating", "integer", "mixed-integer-float", "empty"):
        return values
    values = values.astype(float)
    # Labels of the special missing values .a to .z have letters for codes.
    labels = {c: text for c, text in labels.items() if not isinstance(c, str) and c == c}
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
    return numbers.astype(np.int64) if whole else numbers


def _is_nominal(observed: set[float], labelled: set[float]) -> bool:
    """Whether the labels name categories, rather than annotate points of a quantity.

    A list of categories may lack a label or two. A scale has labels at its ends, and perhaps
    its middle, but not side by side.
    """
    named = observed & labelled
    if named == observed:
        return bool(observed)
    codes = sorted(observed)
    neighbours = any(a in named and b in named for a, b in zip(codes, codes[1:], strict=False))
    whole = all(code.is_integer() for code in observed - named)
    return whole and neighbours and 3 * len(named) >= 2 * len(observed)


def _categorical(values: pd.Series, labels: Mapping[Any, str]) -> pd.Categorical:
    codes = sorted({*labels, *values.dropna().unique().tolist()})
    shown = [code if isinstance(code, str) else f"{code:.15g}" for code in codes]
    names = [labels.get(code, "").strip() or text for code, text in zip(codes, shown, strict=True)]
    # Two codes with one label are still two categories.
    counts = Counter(names)
    names = [f"{n} ({text})" if counts[n] > 1 else n for n, text in zip(names, shown, strict=True)]
    return pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), categories=names)


def _note_outlying_codes(
    name: str, observed: set[float], labels: Mapping[Any, str], notes: list[str]
) -> None:
    """99 = "Refused" is a number like any other unless the file declares it missing."""
    plain = observed - set(labels)
    if not plain:
        return
    low, high = min(plain), max(plain)
    outlying = [
        f"{code:.15g} = {labels[code]}"
        for code in sorted(observed - plain)
        if (code > high + 1 or code < low - 1 or code < 0 <= low)
        and not re.search(rf"(?<!\d){abs(code):.15g}(?!\d)", labels[code].replace(",", ""))
    ]
    if outlying:
        notes.append(
            f"column {name!r} is read as numbers, including {listing(outlying)}, which the file "
            "does not declare missing. If those are not quantities, set them to missing."
        )
