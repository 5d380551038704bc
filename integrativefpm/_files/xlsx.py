"""Reading the cells of an .xlsx workbook.

openpyxl's own readers do not serve. The usual one builds every cell up to the last that is
coloured, which can be millions, and the streaming one reports neither merged cells nor formulas. So
the XML is read here, and openpyxl only interprets dates and number formats.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse

from ..errors import DataError
from .archives import check_size, open_member
from .formats import require
from .sheets import OpenWorkbook, Sheet, shown

_LAST_ROW, _LAST_COLUMN = 1_048_576, 16_384  # Excel's own limits.


def open_xlsx(file: IO[bytes]) -> OpenWorkbook:
    """The workbook's sheets, and a function that reads one."""
    book = _Workbook(zipfile.ZipFile(file))
    return book.visible, book.read


class _Workbook:
    """An open workbook. It is a zip of XML files, called parts, which refer to each other."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.numbers = require("openpyxl.styles.numbers", "Excel")
        self.dates = require("openpyxl.utils.datetime", "Excel")
        self.places = require("openpyxl.utils.cell", "Excel")
        self.archive = archive
        check_size(
            sum(part.file_size for part in archive.infolist() if "media/" not in part.filename)
        )
        (main,) = self._related("", "officeDocument").values()
        worksheets = self._related(main, "worksheet")
        self.visible: dict[str, bool] = {}
        self.parts: dict[str, str] = {}
        self.epoch = self.dates.WINDOWS_EPOCH
        for tag, node in self._elements(main):
            if tag == "workbookPr" and node.get("date1904") in ("1", "true"):
                self.epoch = self.dates.MAC_EPOCH
            link = next((value for key, value in node.items() if key.endswith("}id")), None)
            if tag == "sheet" and link in worksheets:
                self.parts[node.attrib["name"]] = worksheets[link]
                self.visible[node.attrib["name"]] = node.get("state", "visible") == "visible"
        self.strings: list[str] = []
        for part in self._related(main, "sharedStrings").values():
            for tag, node in self._elements(part):
                if tag == "si":
                    self.strings.append(_text(node))
                    node.clear()
        self.styles = self._styles(main)

    def _elements(self, part: str) -> Iterator[tuple[str, Element]]:
        """Yield each XML element of a part once it is complete, as (tag without namespace,
        element).
        """
        with open_member(self.archive, part) as stream:
            for _, node in iterparse(stream):
                yield node.tag.rpartition("}")[2], node

    def _related(self, part: str, kind: str) -> dict[str, str]:
        """The paths of the parts of one `kind`, such as worksheets, that `part` links to."""
        folder, name = posixpath.split(part)
        found = {
            node.attrib["Id"]: posixpath.normpath(posixpath.join(folder, node.attrib["Target"]))
            for _, node in self._elements(posixpath.join(folder, "_rels", name + ".rels"))
            if node.get("Type", "").endswith("/" + kind)
        }
        # Some writers refer to optional parts that they leave out.
        present = {name.lower(): name for name in self.archive.namelist()}
        paths = {key: present.get(path.lstrip("/").lower(), "") for key, path in found.items()}
        return {key: path for key, path in paths.items() if path or kind == "worksheet"}

    def _styles(self, main: str) -> dict[str, tuple[str, bool]]:
        """Each style's number format, and whether that shows a date or a time."""
        formats, used = dict(self.numbers.BUILTIN_FORMATS), []
        for part in self._related(main, "styles").values():
            for tag, node in self._elements(part):
                if tag == "numFmts":
                    formats |= {int(f.attrib["numFmtId"]): f.get("formatCode") for f in node}
                elif tag == "cellXfs":
                    used = [formats.get(int(style.get("numFmtId", 0))) or "" for style in node]
        return {str(n): (form, self.numbers.is_date_format(form)) for n, form in enumerate(used)}

    def read(self, name: str) -> Sheet:
        """The cells of the sheet with this name."""
        sheet, line, column = Sheet(), 0, 0
        cells: dict[int, Any] = {}
        for tag, node in self._elements(self.parts[name]):
            if tag == "c":
                letters = node.get("r", "").rstrip("0123456789")
                column = self.places.column_index_from_string(letters) if letters else column + 1
                if len(node):
                    cells[column] = self._value(node, name)
                node.clear()
            elif tag == "row":
                line, column = int(float(node.get("r", line + 1))), 0
                sheet.add(line, cells)
                cells = {}
                node.clear()
            elif tag == "mergeCell":
                left, top, _, bottom = self.places.range_boundaries(node.get("ref"))
                if left and top:
                    sheet.fill_down(left, top, min(bottom, line))
            if line > _LAST_ROW or column > _LAST_COLUMN:
                raise DataError(
                    f"sheet {name!r} goes beyond the limit of {_LAST_ROW:,} rows and "
                    f"{_LAST_COLUMN:,} columns. Save the table as CSV."
                )
        return sheet

    def _value(self, cell: Element, sheet: str) -> Any:
        """The value in one cell's XML element. `sheet` is the sheet's name, for messages."""
        space, kind = cell.tag[:-1], cell.get("t", "n")
        if kind == "inlineStr" and (inline := cell.find(space + "is")) is not None:
            return _text(inline)
        text = cell.findtext(space + "v")
        if not text:
            if kind != "str" and cell.find(space + "f") is not None:
                raise DataError(
                    f"cell {cell.get('r')} of sheet {sheet!r} has a formula but no stored "
                    "result. Open the workbook in a spreadsheet program and save it again."
                )
            return ""
        if kind == "s":
            return self.strings[int(text)]
        if kind == "b":
            return str(text in ("1", "true"))
        if kind == "d":
            return shown(self.dates.from_ISO8601(text), None)
        if kind != "n":
            return text
        value = int(text) if text.lstrip("-").isdecimal() else float(text)
        form, dated = self.styles.get(cell.get("s", "0"), ("", False))
        if dated:
            try:
                value = self.dates.from_excel(
                    value, self.epoch, self.numbers.is_timedelta_format(form)
                )
            except (OverflowError, ValueError):
                return "#VALUE!"
        return shown(value, form)


def _text(node: Element) -> str:
    """The text of a cell, joined from its runs in different fonts, without any phonetic guide."""
    space = node.tag[:-2]
    runs = [node, *node.findall(space + "r")]
    text = "".join(run.findtext(space + "t") or "" for run in runs)
    # Excel escapes control characters, and the underscore that would look like an escape.
    return re.sub("_x(00[01][0-9A-F]|005F)_", _unescape, text) if "_x00" in text else text


def _unescape(found: re.Match[str]) -> str:
    """The character that Excel wrote as ``_x000A_`` or the like. A carriage return is dropped."""
    return chr(int(found[1], 16)).strip("\r")
