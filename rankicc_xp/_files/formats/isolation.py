"""Run a compiled reader in a process of its own, since a damaged file can make it abort."""

import io
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from typing import Any, TypeVar

import psutil

from rankicc_xp._files import limits

Result = TypeVar("Result")

_DAMAGED = "the file is damaged, or too large for this machine's memory"
_POLL_SECONDS = 0.02


def isolated(
    read: Callable[..., Result],
    *arguments: Any,
    max_bytes: float | None = None,
    failure: str = _DAMAGED,
) -> Result:
    """Return ``read(*arguments)``, or refuse with `failure` if it crashes or outgrows memory."""
    with subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    ) as child:
        max_bytes = max_bytes or 0.75 * limits.memory()
        threading.Thread(target=_watch, args=(child, max_bytes), daemon=True).start()
        try:
            answer, _ = child.communicate(pickle.dumps((read, arguments)))
        finally:
            child.kill()
    if child.returncode:
        raise ValueError(failure)
    result, notes = pickle.loads(answer)
    if sys.stderr is not None:
        sys.stderr.write(notes)
    if isinstance(result, Exception):
        raise result
    return result


def serve() -> None:
    """Answer one call of `isolated`, in the child."""
    # What a library prints must not get into the answer.
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    read, arguments = pickle.load(sys.stdin.buffer)
    with redirect_stderr(io.StringIO()) as notes:
        try:
            result = read(*arguments)
        except (ValueError, TypeError, ImportError, MemoryError, OSError) as refusal:
            result = refusal
    with answer:
        pickle.dump((result, notes.getvalue()), answer)


def _watch(child: "subprocess.Popen[bytes]", max_bytes: float) -> None:
    """In a virtual environment on Windows, `child` is a launcher, and the reader is its child."""
    with suppress(psutil.Error):
        launched = psutil.Process(child.pid)
        while child.returncode is None:
            for process in (*launched.children(recursive=True), launched):
                with suppress(psutil.Error):
                    if process.memory_info().rss > max_bytes:
                        process.kill()
            time.sleep(_POLL_SECONDS)
