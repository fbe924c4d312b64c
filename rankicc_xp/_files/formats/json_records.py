"""Read JSON Lines, or a JSON list of records. Record 1 is row 1."""

import json
import re
from collections.abc import Iterator
from typing import Any

from rankicc_xp._files import limits
from rankicc_xp._files.cells import RawTable
from rankicc_xp._files.columns import Header, choose_columns
from rankicc_xp._files.formats.encoding import to_utf8
from rankicc_xp._files.grid.data_rows import make_table
from rankicc_xp._files.grid.sparse import GridBuilder
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import tidy

# Comments, or the fence of a block of code.
_PREAMBLE = r"(?:\s*(?://|#|```).*\n)*\s*"
# After any byte-order mark and preamble: an object, or a list of objects or of lists.
STARTS_AS_JSON = (
    rb"[\x80-\xff]{0,3}"
    + _PREAMBLE.encode()
    + rb'(?:\[\s*)?(?:\{\s*(?:"(?:[^"\\]|\\.)*"\s*:|\})|\[\s*[]["\d])'
)

_BETWEEN_RECORDS = re.compile(r"[\s,]*")
_SHAPE = (
    "a JSON table needs an object for each row, one to a line or all in a list, "
    "as pandas writes with orient='records'"
)


class _Float(str):
    """A number with a point or an exponent, as it was written."""


def read_json(data: bytes, settings: Settings) -> RawTable:
    """Read the requested keys. A key of an inner object is named ``outer.inner``."""
    text = to_utf8(data, settings).decode()
    positions: dict[str, int] = {}
    cells, row = GridBuilder(), 0
    for row, record in enumerate(_records(text), 1):
        for key, value in _flat(record):
            at = positions.setdefault(key, len(positions))
            if value is not None:
                cells.add(row, at, value, type(value) is _Float)
    if row < 2 or not positions:
        raise ValueError(f"the file holds no rows but one object; {_SHAPE}")
    header = Header(0, [tidy(key) for key in positions])
    return make_table(cells.grid(), header, choose_columns(header, settings), settings, row)


def _records(text: str) -> Iterator[dict[str, Any]]:
    """Decode one record at a time, in a window that bounds what a single one can cost."""
    decoder = json.JSONDecoder(parse_int=str, parse_float=_Float, parse_constant=str)
    text = re.sub(f"^{_PREAMBLE}", "", text, count=1).rstrip().removesuffix("```").rstrip()
    if text.startswith("["):
        if not text.endswith("]"):
            raise ValueError("the JSON list does not close; the file may be cut short")
        text = text[1:-1]
    start, at, window, count = 0, 0, "", 0
    while start + at < len(text):
        if not window or at > limits.LINE_BYTES // 4:
            start, at = start + at, 0
            window = text[start : start + 5 * limits.LINE_BYTES // 4]
        if (end := _BETWEEN_RECORDS.match(window, at).end()) > at:  # type: ignore[union-attr]
            at = end
            continue
        count += 1
        try:
            record, at = decoder.raw_decode(window, at)
        except json.JSONDecodeError as error:
            is_cut = error.pos + 16 > len(window) or error.msg.startswith("Unterminated")
            if is_cut and start + len(window) < len(text):
                raise limits.too_long(f"record {count}") from None
            raise ValueError(f"record {count} is not valid JSON: {error.msg}") from None
        except RecursionError:
            raise ValueError(f"record {count} is nested too deeply; {_SHAPE}") from None
        if not isinstance(record, dict):
            raise ValueError(f"record {count} is not an object; {_SHAPE}")
        yield record


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str | None]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is None or (isinstance(value, str) and value.isascii()):
            yield prefix + key, value
        else:
            # Half of a surrogate pair can be written in JSON, but is no text.
            text = value if isinstance(value, str) else json.dumps(value)
            yield prefix + key, text.encode(errors="backslashreplace").decode()
