"""The ``rankicc`` command: choose a subcommand, run it and report what went wrong.

A subcommand is a module with ``add_parser(subparsers)``, whose parser sets
``run``: a function from the parsed arguments to an exit status.
"""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from rankicc_xp import __version__
from rankicc_xp._cli.output import in_flags
from rankicc_xp._cli.parser import Parser
from rankicc_xp._messages import note, warn

COMMANDS = ["estimate", "agreement", "rank_sum", "spearman", "plan", "reliability_study", "check"]

_MISTAKES = (ValueError, TypeError, ImportError, OSError, MemoryError, RuntimeError)

# A shell reports a process that a signal ended as 128 plus the signal's number.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    try:
        if sys.stdout is None:
            raise ValueError("standard output is closed, so there is nowhere to print a result")
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            status = _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        note("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        _give_up_stdout()
        return _BROKEN_PIPE
    except _MISTAKES as error:
        note(f"error: {_describe(error)}")
        _give_up_stdout()
        return 1
    return status


def _run(argv: Sequence[str] | None) -> int:
    parser = Parser(
        prog="rankicc",
        description="The rank intraclass correlation of clustered data.",
        epilog="Each command has its own help, with examples: rankicc estimate --help",
    )
    parser.add_argument("--version", action="version", version=f"rankicc-xp {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f"{__name__}.{name}").add_parser(subparsers)
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    return int(arguments.run(arguments))


def _give_up_stdout() -> None:
    """Python flushes stdout again as it exits, and would complain of a failure a second time."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError) and not str(error):
        return "out of memory"
    return in_flags(str(error))


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    warn(in_flags(str(message)))
