"""A parser of flags that drops nothing that the user typed."""

import argparse
import csv
import glob
import os
import re
from typing import Any

from rankicc_xp._messages import Flags


class Parser(argparse.ArgumentParser):
    """Refuses a second value for a flag that takes one, where argparse would keep the last."""

    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=formatter, allow_abbrev=False, **options)
        self.register("action", None, _StoreOnce)
        # Takes -99,-98 for a value, as Python does by itself from 3.14 on.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """In ``--by arm trial.csv`` and its like, the last word is FILE if none other is."""
        found, unknown = super().parse_known_args(args, namespace)
        if getattr(found, "file", "") is None:
            lists = [getattr(found, name, []) for name in ("by", "subgroups", "subject", "cluster")]
            lists = [names for names in lists if names and len(names) > 1]
            if not lists:
                self.error("the following arguments are required: FILE")
            found.file = [max(lists, key=lambda names: _exists(names[-1])).pop()]
        return found, unknown

    def flags(self) -> Flags:
        """List the flags that this command takes, for the wording of messages."""
        taken = (action for action in self._actions if not isinstance(action, Refuse))
        return {flag: action.choices for action in taken for flag in action.option_strings}  # type: ignore[misc]


def _exists(name: str) -> bool:
    return os.path.exists(name) or any(glob.iglob(name))


class Refuse(argparse.Action):
    """Stands for a flag that makes no sense in this command. Its help is the reason."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        parser.error(f"{self.option_strings[0]} does not apply: {self.help}")


class _StoreOnce(argparse.Action):
    def __call__(
        self, _: object, namespace: argparse.Namespace, values: Any, flag: str | None = None
    ) -> None:
        given = vars(namespace).setdefault("_given", set())
        if self.dest in given:
            raise argparse.ArgumentError(self, "can be given only once")
        given.add(self.dest)
        setattr(namespace, self.dest, values)


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def confidence_level(text: str) -> float:
    if not re.fullmatch(r"0?\.\d+", text) or not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not between 0 and 1; for 95%, give 0.95")
    return float(text)


def order(text: str) -> list[str]:
    categories = [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]
    if len(categories) < 2 or "" in categories or len(set(categories)) < len(categories):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not two or more different categories with commas between them; "
            "put double quotes around a category that holds a comma: 'no,\"yes, mild\"'"
        )
    return categories


def decimal_mark(text: str) -> str:
    mark = {"point": ".", "comma": ","}.get(text.lower(), text)
    if mark not in (".", ","):
        raise argparse.ArgumentTypeError(f"{text!r} is neither point nor comma")
    return mark


def delimiter(text: str) -> str:
    names = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    mark = names.get(text.lower(), text)
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
        raise argparse.ArgumentTypeError(f"{text!r} is not one ASCII character, tab or space")
    return mark


def row_ranges(text: str) -> list[range]:
    ranges = []
    for part in text.split(","):
        match = re.fullmatch(r"([1-9]\d{0,8})(?:-(\d{1,9}))?", part.strip())
        rows = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not rows:
            raise argparse.ArgumentTypeError(f"{text!r} is not row numbers such as 2,238-240")
        ranges.append(rows)
    return ranges
