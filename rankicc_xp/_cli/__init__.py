"""The ``rankicc`` command: choose a subcommand, run it and report what went wrong.

A subcommand is a module with ``add_parser(subparsers)``, whose parser sets
``run``: a function from the parsed arguments to an exit status.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import TextIO

from rankicc_xp import __version__
from rankicc_xp._cli.parser import Parser
from rankicc_xp._messages import Flags, for_command, message_of, note, warn

COMMANDS = ["estimate", "agreement", "rank_sum", "spearman", "plan", "reliability_study", "check"]

_MISTAKES = (ValueError, TypeError, ImportError, OSError, MemoryError, RuntimeError)

# A shell reports a process that a signal ended as 128 plus the signal's number.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    flags: Flags = {}
    try:
        if sys.stdout is None:
            raise ValueError("standard output is closed, so there is nowhere to print a result")
        try:
            arguments = _parse(argv)
        except SystemExit as stop:
            status = int(stop.code or 0)
        else:
            flags = arguments.flags
            with warnings.catch_warnings():
                warnings.simplefilter("default", UserWarning)
                warnings.showwarning = partial(_show_warning, flags)
                status = int(arguments.run(arguments))
        sys.stdout.flush()
    except KeyboardInterrupt:
        note("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        return _BROKEN_PIPE
    except _MISTAKES as error:
        note(f"error: {_describe(error, flags)}")
        return 1
    finally:
        _flush_or_give_up(sys.stdout)
        _flush_or_give_up(sys.stderr)
    return status


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = Parser(
        prog="rankicc",
        description="The rank intraclass correlation of clustered data.",
        epilog="Each command has its own help, with examples: rankicc estimate --help",
    )
    parser.add_argument("--version", action="version", version=f"rankicc-xp {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f"{__name__}.{name}").add_parser(subparsers)
    for command in subparsers.choices.values():
        command.set_defaults(flags=command.flags())
    return parser.parse_args(argv)


def _flush_or_give_up(stream: TextIO | None) -> None:
    """Python flushes both streams again as it exits, and a failure then would change the status."""
    try:
        if stream is not None and not stream.closed:
            stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # type: ignore[union-attr]


def _describe(error: BaseException, flags: Flags) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError) and not str(error):
        return "out of memory"
    return for_command(message_of(error), flags)


def _show_warning(flags: Flags, warning: Warning, *_: object, **__: object) -> None:
    warn(for_command(message_of(warning), flags))
