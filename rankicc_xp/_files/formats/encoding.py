"""Bring text in any encoding to UTF-8."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import fold
from rankicc_xp._messages import note

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WIDE_ENCODINGS = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
_WESTERN = "cp1252"
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)]
_NOT_TEXT = (
    "the file is not text, Parquet, Excel, SPSS, Stata or SAS, or it is damaged; "
    "if it is text, give its --encoding"
)


def to_utf8(data: bytes, settings: Settings) -> bytes:
    """Decode by ``--encoding``, a byte-order mark or detection."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = settings.encoding or marked or _detect(data, [*settings.names, *settings.categories])
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise ValueError(
                f"unknown --encoding '{encoding}'; try utf-8, utf-16, cp1252 or shift_jis"
            ) from None
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(f"line {line} is not {encoding}; give the file's --encoding") from None
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise ValueError(f"line {line} holds a NUL byte: {_NOT_TEXT}")
    return data.removeprefix(codecs.BOM_UTF8)


def _detect(data: bytes, expected: Sequence[str]) -> str | None:
    """Name the encoding of text that has no mark, or return None for UTF-8.

    `expected` is what the text should hold.
    """
    if b"\0" not in data[:4096] and (data.isascii() or _decodes(data, "utf-8")):
        return None

    from charset_normalizer import from_bytes

    if b"\0" in data[:4096]:
        wide = from_bytes(data, cp_isolation=_WIDE_ENCODINGS).best()
        return wide.encoding if wide and "\n" in str(wide) else None

    # Detect from the lines that are not ASCII; the others would only dilute the evidence.
    found = re.finditer(rb"(?<![^\r\n])[^\r\n\x80-\xff]*+[^\r\n]+", data)
    lines = [line.group() for line in islice(found, 10_000)]
    _refuse_mixture(lines, data)
    evidence = b"\n".join(dict.fromkeys(lines))
    matches = from_bytes(evidence)
    guesses = [match.encoding for match in matches]
    # A handful of accents fits many code pages, and this is by far the commonest of them.
    is_western = any(_WESTERN in match.could_be_from_charset for match in matches)
    guesses.insert(0 if is_western else len(guesses), _WESTERN)
    # The other code pages come last, so one wins only if it decodes more of the expected names.
    guesses = [guess for guess in [*guesses, *_CODE_PAGES] if guess not in _WIDE_ENCODINGS]

    def holds(guess: str) -> int:
        text = fold(evidence.decode(guess, "replace"))
        return sum(fold(word) in text for word in expected if not word.isascii())

    for guess in sorted(guesses, key=holds, reverse=True):
        if _decodes(data, guess):
            note(f"the file is not UTF-8 and was read as {guess}; --encoding overrides that")
            return guess
    raise ValueError("the file is not UTF-8, and its encoding is unclear; give --encoding")


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _refuse_mixture(lines: Sequence[bytes], data: bytes) -> None:
    """Refuse files joined from two encodings, where one label would be read as two."""
    for line in lines:
        # A line that decodes as UTF-8 to Western letters is UTF-8: no code page does so by chance.
        with suppress(UnicodeError):
            line.decode().encode(_WESTERN)
            good = data.count(b"\n", 0, data.find(line)) + 1
            bad = data.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
            raise ValueError(
                f"the file mixes encodings: line {good} is UTF-8 and line {bad} is not; "
                "save it again in one, or force one with --encoding"
            )
