"""A result's table as text and as HTML. Names come from the caller's data, so they stay inert."""

import html
from typing import Any

import numpy as np

from rankicc_xp._messages import printable

# A longer table shows this many rows from each end.
_ENDS = 10
_SHORT_HEADINGS = {"standard_error": "std_error", "bias_corrected_estimate": "bias_corrected"}
_TEXT = ("outcome", "level", "coefficient", "meaning", "ci_method", "quantity", "effect", "group")


def as_text(title: str, columns: dict[str, Any], notes: list[str]) -> str:
    rows = _cells(columns)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if heading in _TEXT else cell.rjust(width)
            for heading, cell, width in zip(rows[0], row, widths, strict=True)
        ).rstrip()
        for row in rows
    ]
    return "\n".join([title, *lines, *notes])


def as_html(title: str, columns: dict[str, Any], notes: list[str]) -> str:
    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    headings, *body = _cells(columns)
    # The two classes keep a notebook from reading dollar signs in a name as mathematics.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(title)}</caption>'
        f"<thead>{row('th', headings)}</thead>"
        f"<tbody>{''.join(row('td', cells) for cells in body)}</tbody></table>"
        + "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    )


def _cells(columns: dict[str, Any]) -> list[list[str]]:
    """Return the headings and the rows to show. Columns that report no trouble are left out."""
    shown = dict(columns)
    if np.all(shown.get("converged", False)):
        del shown["converged"]
    if not np.any(shown.get("n_undefined", True)):
        del shown["n_undefined"]
    length = len(next(iter(shown.values())))
    picked = range(length) if length <= 2 * _ENDS else [*range(_ENDS), *range(-_ENDS, 0)]
    rows = [[_formatted(name, column[row]) for name, column in shown.items()] for row in picked]
    if length > 2 * _ENDS:
        rows.insert(_ENDS, ["..."] * len(shown))
    return [[_SHORT_HEADINGS.get(name, name) for name in shown], *rows]


def _formatted(name: str, value: Any) -> str:
    if isinstance(value, np.floating):
        return f"{value:.4g}" if name.endswith("pvalue") else f"{value:.4f}"
    return printable(str(value))


def from_replicates(values: Any) -> str:
    """End a title with the size of its bootstrap, if it has one."""
    return "" if values is None else f" from {values.shape[-1]:,} bootstrap replicates"
