"""Print records as a table, JSON or CSV. Whatever came from a file stays plain text."""

import argparse
import csv
import json
import math
import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from rankicc_xp._messages import printable

Record = Mapping[str, Any]

FORMAT: dict[str, Any] = {
    "choices": ["table", "json", "csv"],
    "default": "table",
    "help": "how to print the result (default: table)",
}

# A table's headings for the fields of a record, in their order. Any other field follows them.
_HEADINGS = {
    **{key: key for key in ("group", "pair", "outcome", "effect", "coefficient", "level")},
    **{key: key for key in ("estimate", "difference")},
    "bias_corrected_estimate": "corrected",
    "standard_error": "SE",
    "ci_low": "CI",
    "ci_method": "method",
    "pvalue": "p-value",
    "adjusted_pvalue": "adjusted",
    "n_obs": "obs",
    "n_clusters": "clusters",
}
_FORMULA_STARTS = ("=", "+", "-", "@")
_LEAST_PVALUE = 0.0001


def print_records(records: Sequence[Record], style: str) -> None:
    """Print records that share their keys, as ``"table"``, ``"json"`` or ``"csv"``.

    Values are Python strings, numbers, booleans or None. NaN counts as None.
    """
    if style == "table":
        _print_table(records)
        return
    records = [{key: _defined(value) for key, value in record.items()} for record in records]
    if style == "json":
        print(json.dumps(records, indent=2))
    else:
        _print_csv(records)


def for_reading(
    record: Record, arguments: argparse.Namespace, hidden: Collection[str], **headings: str
) -> Record:
    """Make a row of a table: the limits in one cell, p-values rounded, and short headings."""
    headings = _HEADINGS | {"ci_low": f"{100 * arguments.confidence_level:.10g}% CI"} | headings
    row = {}
    for key in {**headings, **record}:
        if key in record and key not in hidden and key != "ci_high":
            value = record[key]
            if key == "ci_low":
                value = _format_interval(value, record["ci_high"])
            row[headings.get(key, key)] = _format_pvalue(value) if key.endswith("pvalue") else value
    return row


def format_cell(value: Any) -> str:
    """Write a value as the table does: four decimals, grouped digits, ``-`` if undefined."""
    if isinstance(value, float):
        return f"{value:z.4f}" if math.isfinite(value) else "-"
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return _for_stdout(value)


def _format_interval(*limits: float | None) -> str | None:
    ends = [str(end) if end in (-math.inf, math.inf) else format_cell(end) for end in limits]
    return None if ends == ["-", "-"] else " to ".join(ends)


def _format_pvalue(pvalue: float | None) -> str | None:
    if pvalue is None or math.isnan(pvalue):
        return None
    return f"<{_LEAST_PVALUE}" if pvalue < _LEAST_PVALUE else format_cell(pvalue)


def _defined(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _for_stdout(value: Any) -> str:
    """Make text inert, and spell out what the encoding of stdout cannot hold."""
    encoding = sys.stdout.encoding or "utf-8"
    return printable(str(value)).encode(encoding, "backslashreplace").decode(encoding)


def _print_csv(records: Sequence[Record]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    header = [list(record) for record in records[:1]]
    for row in header + [list(record.values()) for record in records]:
        writer.writerow(_without_formula(cell) if isinstance(cell, str) else cell for cell in row)


def _without_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    text = _for_stdout(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _print_table(records: Sequence[Record]) -> None:
    """Align the cells by hand, since rich's own table takes minutes for 100,000 rows."""
    from rich.cells import cell_len
    from rich.console import Console

    if not records:
        return
    columns = []
    for key in records[0]:
        values = [record[key] for record in records]
        cells = [_for_stdout(key), *map(format_cell, values)]
        lengths = [len(cell) if cell.isascii() else cell_len(cell) for cell in cells]
        width, is_text = max(lengths), any(isinstance(value, str) for value in values)
        pad = str.ljust if is_text else str.rjust
        columns.append(
            [pad(cell, width + len(cell) - n) for cell, n in zip(cells, lengths, strict=True)]
        )
    # A table wider than the terminal wraps there, which beats cutting digits off.
    console = Console(width=sys.maxsize, markup=False, emoji=False, highlight=False)
    is_plain = console.options.ascii_only
    header, *rows = ((" " if is_plain else "  ").join(row) for row in zip(*columns, strict=True))
    with console.capture() as capture:  # A legacy console of Windows would show the escape codes.
        console.print(header.rstrip(), style=None if console.legacy_windows else "bold", end="")
    rule = [] if is_plain else ["\u2500" * cell_len(header)]
    print("\n".join([capture.get(), *rule, *map(str.rstrip, rows)]))
