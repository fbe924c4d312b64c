"""The flags of the commands that analyse a file. Each has them all, or says why it refuses one."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rankicc_xp._cli.output import FORMAT
from rankicc_xp._cli.parser import Refuse, confidence_level
from rankicc_xp._cli.reading import add_reading_flags

Flag = dict[str, Any]  # the keywords of `add_argument`

COLUMNS, ADJUSTING = "columns (by name, or by position as '#3')", "adjusting and testing"
METHOD, OUTPUT = "method", "output"


def column(meaning: str) -> Flag:
    return {"metavar": "COL", "help": meaning}


def columns(meaning: str) -> Flag:
    return column(meaning) | {"nargs": "+", "action": "extend", "default": []}


def switch(meaning: str) -> Flag:
    return {"action": "store_true", "help": meaning}


def choice(choices: Sequence[str], meaning: str, default: str | None = None) -> Flag:
    flag = {"metavar": "KIND", "type": str.lower, "choices": choices}
    return flag | {"default": default, "help": meaning}


_SHARED: dict[str, dict[str, Flag]] = {
    COLUMNS: {
        "--value": columns(
            "the outcome, or several: by name, as 'visit*', or as a range, 'first..last'"
        ),
        "--cluster": column("the grouping") | {"nargs": 1, "default": []},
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
        "--sampling-weights": column("survey weights: 1 / a row's chance of being sampled"),
        "--weight-column": column("your own weight for the rows of each cluster"),
    },
    ADJUSTING: {
        "--strata": columns("rank within these groups, such as laboratories; several are crossed"),
        "--covariates": columns("adjust by a model: numbers enter as they are, text as categories"),
        "--categorical": columns("covariates whose numbers are codes for categories, as site 1, 2"),
    },
    METHOD: {
        "--weights": choice(["obs", "clusters"], "what counts alike: obs (default) or clusters"),
        "--ci": choice(
            ["jackknife", "wald", "none"], "jackknife (default), wald (faster) or none", "jackknife"
        ),
        "--confidence-level": {
            "metavar": "P",
            "type": confidence_level,
            "default": 0.95,
            "help": "default: 0.95",
        },
        "--backend": {
            "metavar": "NAME",
            "choices": ["numpy", "jax", "cupy", "torch"],
            "help": "numpy (default), jax, cupy or torch",
        },
        "--device": {"metavar": "NAME", "help": "a device of that backend, such as cuda:0"},
    },
    OUTPUT: {
        "--format": FORMAT,
        "--plot": {"metavar": "FILE", "help": "also draw a figure: .png, .pdf or .svg"},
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
    absent = {}
    for section, shared in _SHARED.items():
        group = parser.add_argument_group(section)
        for name, flag in (shared | dict(own.get(section, {}))).items():
            if name in refused:
                absent[name] = False if flag.get("action") == "store_true" else flag.get("default")
            else:
                group.add_argument(name, **flag).required |= name == "--value"
    add_reading_flags(parser)
    group = parser.add_argument_group("flags of other commands that do not apply")
    for name, default in absent.items():
        group.add_argument(name, action=Refuse, nargs=0, default=default, help=refused[name])
    parser.set_defaults(run=run)
