"""A quick check of a text file, before pandas parses it, for faults that pandas would not report.

These are short rows, stray quotation marks, spaces around cells, and leading zeros. The check works
on NumPy arrays of the file's bytes, so that it takes less time than the parsing.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Bools, Ints

_BLOCK = 200_000  # Small enough for the temporaries to stay in the cache.
_NEWLINE, _SPACE, _QUOTE, _ZERO = b'\n "0'
_ONES = np.array([octet.bit_count() for octet in range(256)], dtype=np.uint8)


class Scan(NamedTuple):
    """What the check found.

    `untidy` marks the columns with a leading zero or with spaces around a cell. `long_numbers` is
    true if some number may have more digits than a float holds: it is certain to be true with 15
    digits in a row, and can be with as few as 8.
    """

    untidy: Bools
    long_numbers: bool


def scan(data: bytes, start: int, delimiter: str, width: int) -> Scan | None:
    """Check the rows of `data`, which should each have `width` cells. None means that they do not.

    None is also returned for a stray quotation mark. The rows begin at byte `start`. `data` must
    have a line feed just before that, and another at its end.
    """
    untidy = np.zeros(width, dtype=bool)
    long_numbers, size = False, _BLOCK
    while start < len(data):
        # Each block begins with the line feed before it, so that every cell follows a break.
        text = data[start - 1 : data.find(b"\n", start + size) + 1 or len(data)]
        block = np.frombuffer(text, np.uint8)
        newlines = block == _NEWLINE
        edges = breaks = newlines | (block == ord(delimiter))
        spaces = b" " in text or b"\t" in text
        if b'"' in text:
            quotes = block == _QUOTE
            inside = _running_parity(quotes)
            edges = breaks | quotes
            # A quoted cell must open and close at an edge. On booleans, a > b is "a and not b".
            if ((quotes[1:] & inside[1:]) > edges[:-1]).any():
                return None
            if ((quotes[:-1] > inside[:-1]) > edges[1:]).any():
                return None
            if (breaks & inside).any():
                breaks, newlines = breaks > inside, newlines > inside
                edges, spaces = breaks | quotes, True
        stop = len(text) if newlines[-1] else _last(newlines) + 1
        if stop == 1:  # One quoted cell fills the block.
            if start - 1 + len(text) == len(data):
                return None
            size *= 2
            continue
        # Counting is enough: a short row can only be hidden by a long one, which pandas refuses.
        if np.count_nonzero(breaks[1:stop]) != width * np.count_nonzero(newlines[1:]):
            return None
        digits = block - np.uint8(_ZERO) < 10
        long_numbers = long_numbers or b"\xff" in np.packbits(digits).tobytes()
        marks = (block[1:-1] == _ZERO) & edges[:-2] & digits[2:]
        _mark_padding(marks, text, edges, spaces)
        if marks.any():
            untidy[_count_before(breaks[1:], np.flatnonzero(marks[: stop - 1])) % width] = True
        start += stop - 1
    return Scan(untidy, long_numbers)


def _last(flags: Bools) -> int:
    """The position of the last flag that is set, which is nearly always close to the end."""
    tail = flags[-2000:].tobytes()
    return len(flags) - len(tail) + tail.rfind(1) if 1 in tail else flags.tobytes().rfind(1)


def _words(flags: Bools) -> Ints:
    """Pack the flags into 64-bit integers, with the first flag in the lowest bit."""
    packed = np.packbits(flags, bitorder="little").tobytes()
    return np.frombuffer(bytearray(packed + bytes(-len(packed) % 8)), "<u8")


def _bit_counts(words: Ints) -> Ints:
    """How many bits are set in each 64-bit integer."""
    if hasattr(np, "bitwise_count"):  # From NumPy 2.
        return np.bitwise_count(words)
    octets = _ONES.take(words.view(np.uint8)).view(np.uint64)
    return ((octets * np.uint64(0x0101010101010101)) >> np.uint64(56)).astype(np.uint8)


def _count_before(flags: Bools, places: Ints) -> Ints:
    """How many flags are set before each of `places`."""
    words, which = _words(flags), places >> 6
    later = words.take(which) >> (places & 63).astype(np.uint64)
    return np.cumsum(_bit_counts(words), dtype=np.intp).take(which) - _bit_counts(later)


def _running_parity(flags: Bools) -> Bools:
    """Whether an odd number of flags is set up to each place. For quotation marks, that is
    "inside".

    This equals ``np.logical_xor.accumulate(flags)``. It takes 64 flags at a time, which is several
    times as fast on a long array.
    """
    if len(flags) < 10_000:
        return np.logical_xor.accumulate(flags)
    words = _words(flags)
    for shift in (1, 2, 4, 8, 16, 32):
        words ^= words << np.uint64(shift)
    words[1:] ^= -np.bitwise_xor.accumulate(words[:-1] >> np.uint64(63))
    return np.unpackbits(words.view(np.uint8), count=len(flags), bitorder="little").view(bool)


def _mark_padding(marks: Bools, text: bytes, edges: Bools, spaces: bool) -> None:
    """Set `marks` wherever a cell of `text` may begin or end with a space.

    `edges` marks the delimiters, line ends and quotation marks. `marks` is two shorter than `text`,
    since it leaves out the first and last byte. `spaces` is false if there is no ASCII space or tab
    to look for.
    """
    block = np.frombuffer(text, np.uint8)
    if spaces:
        marks |= ((block <= _SPACE) > edges)[1:-1] & (edges[:-2] | edges[2:])
    if not text.isascii():
        # In UTF-8 the no-break space is C2 A0; the other wide spaces are E2 80 .. or E3 80 80.
        two = (block[1:-2] == 0xC2) & (block[2:-1] == 0xA0)
        marks[:-1] |= two & (edges[:-3] | edges[3:])
        three = (block[1:-3] | 1 == 0xE3) & (block[2:-2] == 0x80)
        marks[:-2] |= three & (edges[:-4] | edges[4:])
