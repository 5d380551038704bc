"""Turning the bytes of a text file into UTF-8 with one kind of line end."""

import codecs
import re
from itertools import islice

from ..errors import DataError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# charset-normalizer tells code pages apart by letter frequencies, and a table has too few accented
# words for that. So a Latin code page is right if it decodes them all to the letters of one
# language. These are each language's accented letters, with a space between languages.
_WESTERN = "äöüßé àâæçéèêëîïôœùûüÿ áéíóúñü áàâãçéêíóôõú àèéìòùç åäöæøéü áðéíóúýþæö äöõüšž"
_CENTRAL = "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ"
_LATIN = {
    "cp1252": _WESTERN,
    "cp1250": _CENTRAL,
    "iso8859-2": _CENTRAL,
    "cp1254": "çğıi̇öşüâî",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž",
    "mac-roman": _WESTERN,
    "cp850": _WESTERN,
    "cp852": _CENTRAL,
}
_OTHER = ["cp1251", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp874"]
_OTHER += ["cp932", "euc_jp", "gb18030", "cp950", "cp949"]
# This many bytes are examined for the zeros of UTF-16, and this many lines for a code page.
_UTF16_BYTES, _CODE_PAGE_LINES = 400, 20_000
_PUNCTUATION = "€£¥§°±²³µ×½¼¾–—‘’“”„«»…•·©®™ºª¿¡´\xa0"


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The file's text as UTF-8, without a byte-order mark, and with a line feed after each line.

    If `encoding` is None it is detected. Where that is a guess, a sentence is added to `notes`.
    """
    if encoding is not None:
        encoding = codec_name(encoding)
    given = encoding
    for mark, marked in _MARKS:
        if data.startswith(mark):
            if encoding and not marked.startswith(encoding.removesuffix("-sig")):
                raise DataError(
                    f"its byte-order mark says {marked}, not {encoding}. Leave encoding out."
                )
            data, encoding = data[len(mark) :], marked
            break
    encoding = encoding or _unmarked_utf16(data)
    if encoding:
        if not encoding.startswith("utf") and _is_utf8(data):
            notes.append(
                f"it was read as {encoding}, but looks like UTF-8. If words are misspelt, leave "
                "encoding out."
            )
        data = _recode(data, encoding, given is not None)
    elif not data.isascii() and b"\0" not in data and not _is_utf8(data):
        data = _recode(data, _code_page(data, notes), False)
    if b"\0" in data:
        raise DataError(
            "it holds binary data, so it is damaged or not a table in a supported format. "
            "Export it again as CSV."
        )
    if b"\r" in data:
        # pandas's tokeniser mishandles a lone carriage return before a space.
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # A second mark comes from saving twice; Ctrl-Z ends files from DOS programs.
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def codec_name(encoding: str) -> str:
    """Python's own name for a text encoding."""
    try:
        "a".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, TypeError, ValueError):
        raise DataError(
            f"encoding={encoding!r} is unknown. Use a name such as 'utf-8' or 'cp1252'."
        ) from None


def _is_utf8(data: bytes) -> bool:
    """Whether there are characters beyond ASCII, all in valid UTF-8."""
    try:
        return not data.decode().isascii()
    except UnicodeDecodeError:
        return False


def _recode(data: bytes, encoding: str, given: bool) -> bytes:
    """Convert `data` from `encoding` to UTF-8. `given` says whether the user chose it."""
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        # Naming a code page for a file that is mostly Unicode would garble the rest of it.
        fix = "Give another encoding, or leave it out." if given else "Export it again."
        raise DataError(
            f"line {line:,} has the bytes {data[error.start : error.end]!r}, which are not "
            f"{encoding}. The file is cut short, mixes encodings or has another one. {fix}"
        ) from None
    except UnicodeError as error:
        raise DataError(f"it is not {encoding} text ({error}). Give another encoding.") from None


def _unmarked_utf16(data: bytes) -> str | None:
    """The name of the UTF-16 encoding of a file without a byte-order mark, or None if it is not.

    In UTF-16, every second byte of a digit or a delimiter is zero.
    """
    start = data[:_UTF16_BYTES]
    even, odd = start[::2].count(0), start[1::2].count(0)
    # The zeros must be over a tenth of the bytes, and nearly all at even places or all at odd ones.
    if max(even, odd) <= max(len(start) // 10, 8 * min(even, odd)):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(data: bytes, notes: list[str]) -> str:
    """Guess the code page of a file that is not UTF-8, and add a note that shows the guess."""
    lines = islice((line for line in data.splitlines() if not line.isascii()), _CODE_PAGE_LINES)
    cells = re.split(rb'[\t,;"\n]', b"\n".join(lines))
    words = [cell for cell in dict.fromkeys(cells) if not cell.isascii()]
    sample = b"\n".join(words)
    as_utf8 = sample.decode(errors="replace")
    broken = as_utf8.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) >= 2 * broken:
        return "utf-8"  # Mostly UTF-8: decoding it reports the line that is not.
    runs = re.findall(rb"[\x80-\xff]{3,}", sample)
    latin = 2 * sum(map(len, runs)) < len(re.findall(rb"[\x80-\xff]", sample))
    encoding = None if latin else _other_script(sample)
    encoding = encoding or min(_LATIN, key=lambda page: _misfits(sample, page))
    notes.append(
        f"the file is not UTF-8 and was read as {encoding}, which gives "
        f"{words[0].decode(encoding, 'replace')[:40]!r}. If that is misspelt, pass encoding."
    )
    return encoding


def _misfits(sample: bytes, page: str) -> float:
    """A score for how odd `sample` looks when it is decoded as `page`. The lowest score wins.

    It counts letters that the page's best-fitting language lacks, symbols inside words, and
    capitals that follow a small letter.
    """
    try:
        text = sample.decode(page)
    except UnicodeDecodeError:
        return float("inf")
    foreign = re.findall(r"[^\x00-\x7f]", text)
    letters = [sign.lower() for sign in foreign if sign not in _PUNCTUATION]
    inside = re.findall(
        r"(?<=[^\W\d])[£¥§°±³µ×½¼¾«»©®ºª¿¡•·„“”‘…](?=[^\W\d])|[£¥³¿](?=[a-z])", text
    )
    capitals = [pair for pair in re.findall(r"(?<=[a-z])[^\x00-\x7f]", text) if pair.isupper()]
    strangers = min(
        sum(letter not in alphabet for letter in letters) for alphabet in _LATIN[page].split()
    )
    # Turkish text also decodes as valid Icelandic. Turkish is far commoner, so it wins the tie.
    strangers += "ð" in letters or "þ" in letters
    # A mixture of languages, as in a list of places, is likelier than a stray symbol.
    unknown = sum(letter not in _LATIN[page] for letter in letters)
    return strangers / 2 + unknown + len(inside) + len(capitals)


def _other_script(sample: bytes) -> str | None:
    """The code page of text in a script such as Cyrillic or Chinese, or None if none fits."""
    from charset_normalizer import from_bytes

    matches = from_bytes(sample, cp_isolation=_OTHER)
    # Almost any bytes decode as half-width katakana, which real Japanese text seldom has.
    return next((m.encoding for m in matches if not re.search("[｡-ﾟ]{3}", str(m))), None)
