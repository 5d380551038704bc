"""Splitting a cell such as "TV,Radio" into options, and guessing whether and where to split."""

import ast
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._frames.labels import as_number, tidy_label
from ..._typing import Ints

# The `separator` of Python lists, whether they are objects or text that pandas saved.
BRACKETS = "[]"
_SAVED_LIST = re.compile(r"[\[({]\s*((['\"].*['\"]|-?\d[\d.,\s-]*),?\s*)?[\])}]", re.DOTALL)
_SAVED_ITEM = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|-?\d+\.?\d*""")
# How numpy 2 writes an item of a list, such as np.str_('TV'), and how Python writes an empty set.
_NUMPY_ITEM = re.compile(rf"np\.\w+\(({_SAVED_ITEM.pattern})\)")
_EMPTY_SET = "set()"
# Commas mark thousands in a round number or one that touches words; elsewhere they part codes.
_THOUSANDS = (
    r"(?<=[^,\d])\d{1,3}(?:,\d{3})+(?!\d)|(?<!\d)\d{1,3}(?:,\d{3})+(?=[^,\d])"
    r"|(?<!\d)[1-9]\d{0,2}(?:,000)+(?!\d)"
)
_IN_BRACKETS = r"\([^()]*\)|\[[^\[\]]*\]"
# For each separator, in the order in which they are tried: what one option can be made of.
# A bare comma comes before ", " because an option's own commas are followed by a space.
_OPTION = {
    ";": rf"(?:{_IN_BRACKETS}|[^;])+",
    "|": rf"(?:{_IN_BRACKETS}|[^|])+",
    "\n": r"[^\n]+",
    ",": rf"(?:{_IN_BRACKETS}|{_THOUSANDS}|, |[^,])+",
    ", ": rf"(?:{_IN_BRACKETS}|,(?! )|[^,])+",
    " / ": r"(?<!\S)(?!/ )(?:(?! / ).)+",
    " ": r"\S+",
}
# More different parts than this are the words of free text, and not options.
_MOST_GUESSED_OPTIONS = 100
# So are more than this, if most of the parts stand in only one of the distinct cells.
_MOST_UNREPEATED_OPTIONS = 20
# Two parts that stand together in this many distinct cells, and never apart, are one option.
_ALWAYS_TOGETHER = 3
# These separators also stand inside ordinary answers. An option can end a list, while "Very" and
# "White," cannot, so at least this share of the parts must end some answer.
_ENDING_SHARE = {", ": 0.6, " / ": 0.8, " ": 0.8}


def distinct_cells(cells: pd.Series) -> tuple[Ints, list[Any]]:
    """Each row's position among the distinct cells, or -1; and those, as text or as tuples."""
    if cells.dtype == object or isinstance(cells.dtype, pd.ArrowDtype):
        cells = pd.Series(list(map(_hashable, cells)), dtype=object)
    given, distinct = pd.factorize(cells)
    tidy = [cell if isinstance(cell, tuple) else _text(cell) for cell in distinct]
    empty = np.array([*(cell == "" for cell in tidy), True])
    return np.where(empty[given], -1, given), tidy


def _hashable(cell: Any) -> Any:
    """The cell, with a tuple in place of every list in it."""
    return tuple(map(_hashable, cell)) if pd.api.types.is_list_like(cell) else cell


def _text(cell: Any) -> str:
    """A cell as text. A saved list or set is spelt as a list of plain Python values would be."""
    text = str(tidy_label(cell))
    return BRACKETS if text == _EMPTY_SET else _NUMPY_ITEM.sub(r"\1", text)


def are_python_lists(cells: Sequence[Any]) -> bool:
    """Whether the distinct cells are lists, or lists as pandas saves them: "['TV', 'Radio']"."""
    if any(isinstance(cell, tuple) for cell in cells):
        return True
    texts = [cell for cell in cells if cell]
    if not texts or not all(_SAVED_LIST.fullmatch(text) for text in texts):
        return False
    # "(18, 30]" and "[18, 29]" are bands, and "(1)" is a code.
    return not all(re.fullmatch(r"[(\[][-\d.]+, ?[-\d.]+[)\]]|\(\d+\)", text) for text in texts)


def split(cell: Any, separator: str, known: Collection[str] = ()) -> list[str]:
    """The options in one cell. A `known` option stays whole though it holds the separator."""
    if isinstance(cell, tuple):
        return [str(tidy_label(item)) for item in cell if not pd.isna(item) and item != ""]
    if separator == BRACKETS and _SAVED_LIST.fullmatch(cell):
        items = _SAVED_ITEM.findall(cell)
        return split(tuple(ast.literal_eval(x) if x[0] in "'\"" else float(x) for x in items), "")
    if separator in ("", BRACKETS):
        return [cell] if cell else []
    mark = separator.strip() or separator
    pieces, options = cell.split(mark), []
    while pieces:
        runs = range(len(pieces) if known else 0, 1, -1)
        length = next((n for n in runs if mark.join(pieces[:n]).strip() in known), 1)
        options.append(mark.join(pieces[:length]).strip())
        pieces = pieces[length:]
    return [option for option in options if option]


def _guessed_parts(text: str, separator: str) -> list[str]:
    """The parts of one cell, where no separator counts inside brackets or within a number."""
    if separator not in _OPTION:
        return split(text, separator)
    return [part.strip() for part in re.findall(_OPTION[separator], text) if part.strip()]


def options_with_separator(texts: Sequence[str], separator: str) -> list[str]:
    """The options that seem to hold the separator themselves, such as "Online (news, blogs)"."""
    mark = separator.strip() or separator
    if mark == ",":
        bare = any(len(_guessed_parts(text, ",")) > 1 for text in texts)
        separator = "," if bare else ", "
    lists = [_guessed_parts(text, separator) for text in texts]
    if separator == ", ":
        lists = _rejoined(lists)
    parts = {part for own in lists for part in own}
    # Where some cells have "a,b" and others "a, b", the second is a list too.
    return sorted(x for x in parts if mark in x and not set(split(x, mark)) <= parts)


def _rejoined(lists: list[list[str]]) -> list[list[str]]:
    """Join the parts of an option that holds a comma, such as "Radio, or podcasts".

    The second part only ever follows the first. It is also in lower case, or else the first never
    stands without it.
    """
    uses = Counter(part for parts in lists for part in parts)
    before: dict[str, set[str | None]] = {}
    for parts in lists:
        for previous, part in zip([None, *parts], parts, strict=False):
            before.setdefault(part, set()).add(previous)
    joined = []
    for parts in lists:
        options = parts[:1]
        for previous, part in pairwise(parts):
            lower = part[0].islower() and options[-1][0].isupper()
            inseparable = uses[previous] == uses[part] >= _ALWAYS_TOGETHER
            if len(before[part]) == 1 and (lower or inseparable):
                options[-1] += f", {part}"
            else:
                options.append(part)
        joined.append(options)
    return joined


def guess_separator(texts: Sequence[str]) -> tuple[str | None, str]:
    """The likeliest separator of these distinct cells, and the evidence that they are lists.

    The evidence is "clear", "likely", "weak" or "none". The separator is None if no cell has one.
    """
    ranks = ["none", "weak", "likely", "clear"]
    found: list[tuple[str | None, str]] = []
    for separator in _OPTION:
        if any(separator in text for text in texts):
            lists = [_guessed_parts(text, separator) for text in texts if text]
            if any(len(parts) > 1 for parts in lists):
                lists = _rejoined(lists) if separator == ", " else lists
                found.append((separator, _evidence(lists, separator)))
    # A space separates options only where nothing else could.
    found = [own for own in found if own[0] != " "] or found
    return max(found, key=lambda own: ranks.index(own[1]), default=(None, "none"))


def _evidence(lists: list[list[str]], separator: str) -> str:
    """How strongly these cells, split at the separator, look like lists of options.

    The main sign is that an option comes first in some cells and later in others. The parts of an
    answer such as "Agree, strongly" never do. Below, `first` has the parts that start a cell,
    `later` those that follow another, and `alone` those that fill a cell by themselves.
    """
    first = {parts[0] for parts in lists if parts}
    later = {part for parts in lists for part in parts[1:]}
    alone = {parts[0] for parts in lists if len(parts) == 1}
    options = first | later
    uses = Counter(part for parts in lists for part in parts)
    unrepeated = sum(count == 1 for count in uses.values())
    is_prose = unrepeated > max(_MOST_UNREPEATED_OPTIONS, uses.total() / 2)
    if not later or len(options) > _MOST_GUESSED_OPTIONS or is_prose:
        return "none"
    if separator == "," and all(re.match(r"\d{3}(?!\d)", part) for part in later):
        return "clear" if options <= alone else "none"  # thousands, unless each part is a code
    recur = len(options) <= len(lists) and 2 * len(later & first) >= len(later)
    if separator in _ENDING_SHARE:
        ending = len({parts[-1] for parts in lists if parts}) / len(options)
        leading = {part for parts in lists for part in parts[:-1]}
        # "North", "East" and "North East" pass the other tests, but no word leads and follows.
        if separator != ", " and not (leading & later and ending >= _ENDING_SHARE[separator]):
            return "none"
        if recur:
            return "likely" if ending >= _ENDING_SHARE[separator] else "weak"
        return "weak" if later & first and separator == ", " else "none"
    if recur:
        return "clear" if 2 * len(alone) >= len(options) else "likely"
    words = None in map(as_number, later)
    if separator == "," and words and first <= alone and len(options) <= len(lists):
        return "likely"  # prose has a space after its commas, so "TV,Radio" beside "TV" is a list
    return "weak" if max(uses.values()) > 1 and (words or separator != ",") else "none"
