"""The flags and the step that read a file, for every command that takes one."""

from __future__ import annotations

import argparse
import csv
import re
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from rankicc_xp._cli.parser import whole_number
from rankicc_xp._files.settings import Settings
from rankicc_xp._messages import quoted

if TYPE_CHECKING:
    from rankicc_xp._files.cleaning import Cleaned


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add FILE and the flags that say how to read it."""
    file = parser.add_argument("file", metavar="FILE", help="the data, or - for standard input")
    file.required = False  # `Parser` asks for it, once it has looked behind --by.
    _add_cell_flags(parser.add_argument_group("what the cells mean"))
    _add_layout_flags(parser.add_argument_group("file layout (detected, unless it is ambiguous)"))


def read_sample(arguments: argparse.Namespace, **own: Any) -> Cleaned:
    """Read the file by the arguments that are fields of `Settings`, and by a command's `own`."""
    from rankicc_xp._files.cleaning import clean_table
    from rankicc_xp._files.formats import read_table

    given = {field.name: getattr(arguments, field.name, None) for field in fields(Settings)}
    settings = Settings(
        **{name: value for name, value in (given | own).items() if value is not None}
    )
    if settings.trials is not None and (settings.wide or settings.order) and not settings.is_paired:
        raise ValueError(
            f"--trials takes one column of counts, so it goes with neither {settings.wide_flag} "
            "nor --order"
        )
    if settings.transpose and not settings.wide:
        raise ValueError(
            "--transpose is for a wide table with a column for each subject; add --wide"
        )
    if settings.transpose and settings.cluster:
        raise ValueError(
            "with --transpose, each --value column is a subject, so no column can name the "
            f"subjects; leave out {quoted(settings.cluster[0])}"
        )
    return clean_table(read_table(settings), settings)


def _add_cell_flags(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--order",
        metavar="A,B,C",
        type=_categories,
        action="append",
        default=[],
        help="text categories from lowest to highest; repeat it for outcomes on other scales; "
        "put double quotes around one that holds a comma; "
        "write --order=-,+,++ if it starts with a dash",
    )
    group.add_argument(
        "--missing",
        metavar="CODE",
        nargs="+",
        action="extend",
        default=[],
        help="codes for no value in the outcomes, or COL=CODE for one column",
    )
    group.add_argument(
        "--keep",
        metavar="TEXT",
        nargs="+",
        action="extend",
        default=[],
        help="cells such as NA, Total or 999 that are data",
    )
    group.add_argument(
        "--fill-down",
        action="store_true",
        help="a blank label means the one above it, as with merged cells",
    )
    group.add_argument("--decimal", metavar="MARK", type=_decimal, help="point or comma")
    group.add_argument(
        "--date-format", metavar="FORMAT", help="how dates are written, as in '%%d/%%m/%%Y'"
    )


def _add_layout_flags(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--sheet", metavar="NAME", help="a sheet's name, or its number from 1")
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8, cp1252 or shift_jis")
    group.add_argument(
        "--delimiter", metavar="CHAR", type=_delimiter, help="one character, tab or space"
    )
    group.add_argument(
        "--header-row", metavar="N", type=whole_number, help="the row of names, from 1; 0 if none"
    )
    group.add_argument(
        "--skip-rows",
        metavar="ROWS",
        type=_row_ranges,
        action="extend",
        default=[],
        help="rows that are not data, as in 2,238-240",
    )


def _categories(text: str) -> list[str]:
    categories = [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]
    if len(categories) < 2 or "" in categories or len(set(categories)) < len(categories):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not two or more different categories with commas between them; "
            "put double quotes around a category that holds a comma: 'no,\"yes, mild\"'"
        )
    return categories


def _decimal(text: str) -> str:
    mark = {"point": ".", "comma": ","}.get(text.lower(), text)
    if mark not in (".", ","):
        raise argparse.ArgumentTypeError(f"{text!r} is neither point nor comma")
    return mark


def _delimiter(text: str) -> str:
    names = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    delimiter = names.get(text.lower(), text)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise argparse.ArgumentTypeError(f"{text!r} is not one ASCII character, tab or space")
    return delimiter


def _row_ranges(text: str) -> list[range]:
    ranges = []
    for part in text.split(","):
        match = re.fullmatch(r"([1-9]\d{0,8})(?:-(\d{1,9}))?", part.strip())
        rows = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not rows:
            raise argparse.ArgumentTypeError(f"{text!r} is not row numbers such as 2,238-240")
        ranges.append(rows)
    return ranges
