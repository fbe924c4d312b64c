"""The flags of the commands that analyse a file. Each has them all, or says why it refuses one."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from rankicc_xp._cli import parser as parsing
from rankicc_xp._cli.output import FORMAT

Flag = dict[str, Any]  # the keywords of `add_argument`

COLUMNS, ADJUSTING = "columns (by name, or by position as '#3')", "adjusting and testing"
METHOD, OUTPUT = "method", "output"
BOOTSTRAP_INTERVALS = ["percentile", "basic", "bca"]


def value(metavar: str, meaning: str, parse: Callable[[str], Any] = str, **more: Any) -> Flag:
    return {"metavar": metavar, "help": meaning, "type": parse, **more}


def values(metavar: str, meaning: str) -> Flag:
    return value(metavar, meaning, nargs="+", action="extend", default=[])


def switch(meaning: str) -> Flag:
    return {"action": "store_true", "help": meaning, "default": False}


def choice(choices: Sequence[str], meaning: str) -> Flag:
    return value("KIND", meaning, str.lower, choices=choices)


def intervals(choices: Sequence[str], meaning: str) -> Flag:
    """Make a command's ``--ci``, which also takes the bootstrap's intervals."""
    resampled = "; with --bootstrap, percentile (default), basic or bca"
    return choice([*choices, *BOOTSTRAP_INTERVALS], meaning + resampled)


column, columns = partial(value, "COL"), partial(values, "COL")

_SHARED: dict[str, dict[str, Flag]] = {
    COLUMNS: {
        "--value": columns(
            "the outcome, or several: by name, as 'visit*', or as a range, 'first..last'"
        ),
        "--cluster": columns("the grouping; several columns name it together"),
        "--wide": switch(
            "the --value columns are visits or raters of one outcome; "
            "without --cluster, each row is a cluster"
        ),
        "--transpose": switch(
            "with --wide: each row is a rater or visit, and each --value column a subject"
        ),
        "--subgroups": columns("give a result for each subgroup; several columns are crossed"),
        "--by": columns("the same as --subgroups"),
        "--frequency": column("how many times each row occurs"),
        "--trials": column("the --value column counts the events out of this many"),
        "--sampling-weights": column(
            "survey weights: 1 / a row's chance of being sampled; quotas inside clusters, as of "
            "cases and controls, still bias the ICC"
        ),
        "--sampling-strata": columns(
            "the strata within which a survey drew its outermost clusters; several are crossed"
        ),
        "--weight-column": column("your own weight for the rows of each cluster"),
    },
    ADJUSTING: {
        "--strata": columns("rank within these groups, such as laboratories; several are crossed"),
        "--covariates": columns("adjust by a model: numbers enter as they are, text as categories"),
        "--categorical": columns("covariates whose numbers are codes for categories, as site 1, 2"),
        "--alternative": choice(
            ["two-sided", "greater", "less"],
            "two-sided (default), greater or less; the intervals have the same sides",
        ),
        "--null-value": value("X", "the value to test, in place of no association", float),
        "--correction": choice(
            ["fdr", "fwer", "none"], "adjust the p-values for their number: fdr, fwer or none"
        ),
        "--permutations": value(
            "N", "test by N permutations, or exactly if there are no more", parsing.whole_number
        ),
    },
    METHOD: {
        "--weights": choice(["obs", "clusters"], "what counts alike: obs (default) or clusters"),
        "--ci": intervals(
            ["jackknife", "wald", "none"], "jackknife (default), wald (faster) or none"
        ),
        "--bootstrap": value("N", "resample the outermost clusters N times", parsing.whole_number),
        "--seed": value("S", "make the resampling repeatable", parsing.whole_number),
        "--confidence-level": value("P", "default: 0.95", parsing.confidence_level, default=0.95),
        "--backend": value(
            "NAME", "numpy (default), jax, cupy or torch", choices=["numpy", "jax", "cupy", "torch"]
        ),
        "--device": value("NAME", "a device of that backend, such as cuda:0"),
    },
    OUTPUT: {"--format": FORMAT, "--plot": value("FILE", "also draw a figure: .png, .pdf or .svg")},
    "what the cells mean": {
        "--order": value(
            "A,B,C",
            "text categories from lowest to highest; repeat it for outcomes on other scales; "
            "put double quotes around one that holds a comma; "
            "write --order=-,+,++ if it starts with a dash",
            parsing.order,
            action="append",
            default=[],
        ),
        "--missing": values(
            "CODE", "codes for no value in the outcomes, or COL=CODE for one column"
        ),
        "--keep": values("TEXT", "cells such as NA, Total or 999 that are data"),
        "--fill-down": switch("a blank label means the one above it, as with merged cells"),
        "--decimal": value("MARK", "point or comma", parsing.decimal_mark),
        "--date-format": value("FORMAT", "how dates are written, as in '%%d/%%m/%%Y'"),
    },
    "file layout (detected, unless it is ambiguous)": {
        "--sheet": value("NAME", "a sheet's name, or its number from 1"),
        "--encoding": value("NAME", "such as utf-8, cp1252 or shift_jis"),
        "--delimiter": value("CHAR", "one character, tab or space", parsing.delimiter),
        "--header-row": value("N", "the row of names, from 1; 0 if none", parsing.whole_number),
        "--skip-rows": value(
            "ROWS", "rows that are not data, as in 2,238-240", parsing.row_ranges, action="extend"
        ),
    },
}


def add_flags(
    parser: argparse.ArgumentParser,
    run: Callable[[argparse.Namespace], int],
    own: Mapping[str, Mapping[str, Flag]],
    refused: Mapping[str, str],
) -> None:
    """Add the shared flags and, by section, a command's `own`, which replace those of one name.

    `refused` has the reason for each shared flag that makes no sense in this command.
    """
    meaning = "the data: files, a folder or a pattern, or - for standard input"
    file = parser.add_argument("file", metavar="FILE", nargs="+", help=meaning)
    file.required = False  # `Parser` asks for it, once it has looked behind --by.
    absent = {}
    for section, shared in _SHARED.items():
        group = parser.add_argument_group(section)
        for name, flag in (shared | dict(own.get(section, {}))).items():
            if name in refused:
                absent[name] = flag.get("default")
            else:
                group.add_argument(name, **flag).required |= name == "--value"
    group = parser.add_argument_group("flags of other commands that do not apply")
    for name, default in absent.items():
        group.add_argument(
            name, action=parsing.Refuse, nargs=0, default=default, help=refused[name]
        )
    parser.set_defaults(run=run)
