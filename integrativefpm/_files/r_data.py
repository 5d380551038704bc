"""Reading a data frame from R's .rds and .RData files.

rdata parses the file. Its own conversion drops the attributes that hold labels and declared
missing values, so the columns are converted here.
"""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from ..errors import DataError
from .archives import check_size
from .column_types import date_array, text_array
from .formats import choose, damaged, require
from .header import check_names
from .labelled import apply_labels

_LATIN1, _UTF8 = 4, 8  # R's flags on a string.


def read_r(
    data: bytes, sheet: str | None, encoding: str | None, labelled: bool, notes: list[str]
) -> pd.DataFrame:
    """Read the data frame named `sheet`, or the only one, from a file's expanded bytes."""
    parser = require("rdata.parser", "R")
    with damaged("R"):
        with warnings.catch_warnings(action="ignore"):  # About suffixes, and tags on R code.
            parsed = parser.parse_data(data, altrep_constructor_dict=_expanders(parser))
        native = parsed.extra.encoding
        # In the C locale R calls its encoding ASCII, whatever bytes the strings have.
        objects = _Objects(
            encoding or (native if native not in (None, "ANSI_X3.4-1968", "US-ASCII") else "utf-8")
        )
        members = objects.members(parsed.object)
        frames = objects.of_class(members, "data.frame")
        designs = objects.of_class(members, "survey.design", "svyrep.design")
        if designs and sheet is None and not frames:
            raise DataError(
                "it holds a survey design. sheet='variables' reads its data; then describe the "
                "design with SurveyDesign."
            )
        if sheet is not None and sheet not in frames and designs:
            # One design gives any of its tables. Of several, the name of one gives its data.
            if len(designs) == 1 and sheet not in designs:
                (design,) = designs.values()
            else:
                design, sheet = designs[choose(sheet, list(designs), "survey design")], "variables"
            frames = objects.of_class(objects.members(design, of_design=True), "data.frame")
        if not frames:
            raise DataError(
                "it holds no data frame. Save one, as in saveRDS(as.data.frame(x), file)."
            )
        if sheet is not None and list(frames) == [""]:
            raise DataError("it holds one data frame, which has no name. Leave sheet out.")
        return objects.table(frames[choose(sheet, list(frames), "data frame")], labelled, notes)


def _expanders(parser: Any) -> dict[bytes, Any]:
    """For rdata: how to expand each kind of vector that R stores in a compact form.

    R stores ``1:n`` as three numbers, so a small file can hold a vast vector. Ours check the size.
    """
    total = 0

    def sequence(state: Any) -> tuple[Any, Any]:
        nonlocal total
        length, first, step = state.value
        total += 8 * int(length)
        check_size(total)
        return state.info, first + step * np.arange(length)

    def numbers_as_text(state: Any) -> tuple[Any, Any]:
        # rdata's own expander loses NA.
        numbers = np.ma.filled(state.value[0].value.astype(float), np.nan).tolist()
        texts = [f"{number:.15g}" if not np.isnan(number) else None for number in numbers]
        return replace(state.value[0].info, type=parser.RObjectType.STR, attributes=False), texts

    own = {b"compact_intseq": sequence, b"compact_realseq": sequence}
    return {**parser.DEFAULT_ALTREP_MAP, **own, b"deferred_string": numbers_as_text}


class _Objects:
    """Converts rdata's objects. `encoding` is that of the strings which do not declare one."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def members(self, top: Any, of_design: bool = False) -> dict[str, Any]:
        """The objects in a workspace or a list, by name.

        A data frame is a list too, and so is a survey design. Such an object is its own only
        member, under the name "", unless the parts `of_design` are asked for.
        """
        whole = {"data.frame", "survey.design", "svyrep.design"}
        if not of_design and whole & set(self.attribute(top, "class")):
            return {"": top}
        if top.info.type.name != "VEC":
            return self.pairs(top)
        names = self.attribute(top, "names") or [""] * len(top.value)
        return {
            name or str(number): member
            for number, (name, member) in enumerate(zip(names, top.value, strict=True), 1)
        }

    def of_class(self, members: dict[str, Any], *classes: str) -> dict[str, Any]:
        """Those of the `members` that have any of these R classes."""
        return {
            name: member
            for name, member in members.items()
            if set(classes) & set(self.attribute(member, "class"))
        }

    def table(self, frame: Any, labelled: bool, notes: list[str]) -> pd.DataFrame:
        """A data frame with its labels. Columns of lists or matrices are left out, with a note."""
        names = [name or "" for name in self.attribute(frame, "names")]
        check_names(names, "the data frame")
        # The package foreign keeps the question texts on the frame, and haven on each column.
        texts = self.attribute(frame, "variable.labels") or self.attribute(frame, "var.labels")
        questions = dict(zip(names, texts, strict=True)) if len(texts) == len(names) else {}
        columns, labels, missing, nested = {}, {}, {}, []
        for name, column in zip(names, frame.value, strict=True):
            wide = any(size != 1 for size in self.attribute(column, "dim")[1:])
            if wide or column.info.type.name not in ("LGL", "INT", "REAL", "STR"):
                nested.append(name)
                continue
            columns[name], labels[name] = self.column(name, column, labelled, notes)
            questions[name] = next(iter(self.attribute(column, "label")), questions.get(name))
            spans = [(code, code) for code in self.attribute(column, "na_values")]
            spans += [span] if (span := tuple(self.attribute(column, "na_range"))) else []
            missing[name] = [{"lo": low, "hi": high} for low, high in spans]
        if nested:
            notes.append(f"columns that hold lists or matrices are left out: {listing(nested)}.")
        return apply_labels(pd.DataFrame(columns), questions, labels, missing, labelled, notes)

    def column(
        self, name: str, column: Any, labelled: bool, notes: list[str]
    ) -> tuple[Any, dict[Any, str]]:
        """A column's values, and the labels of its codes."""
        kind, classes = column.info.type.name, self.attribute(column, "class")
        labels = {}
        for key in ("labels", "value.labels"):
            if codes := self.pairs(column.attributes).get(key):
                labels = dict(zip(self.values(codes), self.attribute(codes, "names"), strict=False))
        labels = {code: text for code, text in labels.items() if code is not None and text}
        if kind == "STR":
            return text_array([np.nan if t is None else t for t in self.values(column)]), labels
        if "integer64" in classes:
            whole = column.value.view(np.int64)
            absent = whole == np.iinfo(np.int64).min
            return pd.arrays.IntegerArray(whole, absent) if absent.any() else whole, labels
        # R's NA is a signalling NaN, of which NumPy would warn in later arithmetic.
        numbers = np.ma.filled(column.value.astype(float), np.nan)
        numbers[np.isnan(numbers)] = np.nan
        if kind == "LGL":
            gaps = np.isnan(numbers).any()
            return pd.array(numbers, dtype="boolean") if gaps else numbers > 0, {}
        if "factor" in classes:
            levels = dict(enumerate(self.attribute(column, "levels"), 1))
            levels = {code: text for code, text in levels.items() if text is not None}
            places = pd.Index(list(levels), dtype=float).get_indexer(numbers)
            if not labelled:
                return np.where(places < 0, np.nan, numbers), levels
            ordered = "ordered" in classes
            return pd.Categorical.from_codes(places, list(levels.values()), ordered), levels
        if "Date" in classes:
            return date_array(name, numbers * 86_400, notes), {}
        if "POSIXct" in classes:
            times = pd.DatetimeIndex(date_array(name, numbers, notes), tz="UTC")
            with suppress(LookupError, ValueError):  # No zone, or one that Python does not know.
                times = times.tz_convert(self.attribute(column, "tzone")[0] or "UTC")
            return times.tz_localize(None), {}
        return numbers, labels

    def pairs(self, node: Any) -> dict[str, Any]:
        """The entries of an R pairlist by name. Attributes and workspaces are pairlists."""
        found = {}
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                name = self.text((node.tag.referenced_object or node.tag).value)
                found[name or ""] = node.value[0]
            node = node.value[1]
        return found

    def attribute(self, node: Any, name: str) -> list[Any]:
        """The values of an object's attribute, or an empty list if it has none of that name."""
        found = self.pairs(node.attributes).get(name)
        return [] if found is None else self.values(found)

    def values(self, vector: Any) -> list[Any]:
        """A vector of text or numbers as a list; an empty list for any other object."""
        if vector.info.type.name == "STR":
            return list(map(self.text, vector.value))
        return vector.value.tolist() if isinstance(vector.value, np.ndarray) else []

    def text(self, string: Any) -> str | None:
        """One of R's strings, decoded; None for NA."""
        if string is None or isinstance(string, str):
            return string
        if string.value is None:
            return None
        flags = string.info.gp
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        try:
            return string.value.decode(
                encoding, "replace" if flags & (_UTF8 | _LATIN1) else "strict"
            )
        except (UnicodeError, LookupError):
            raise DataError(
                f"its text {string.value[:40]!r} is not {encoding}. Name its encoding, as in "
                "encoding='cp1252'."
            ) from None
