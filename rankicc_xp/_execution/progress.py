"""A progress bar for long runs, on a terminal or in a notebook."""

import importlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

# A run that ends sooner shows nothing, and imports nothing, unless progress was asked for.
_PATIENCE_SECONDS = 1.0
_NOTEBOOK_REFRESH_SECONDS = 0.25


@contextmanager
def progress_bar(wanted: bool | None, label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount of finished work."""
    notebook = _in_notebook()
    enabled = wanted or (wanted is None and (notebook or (sys.stderr and sys.stderr.isatty())))
    show_at = time.monotonic() + (0.0 if wanted else _PATIENCE_SECONDS)
    done = 0
    show: Callable[[int], None] | None = None

    def advance(amount: int) -> None:
        nonlocal done, show
        done += amount
        if show is None and enabled and time.monotonic() >= show_at:
            show = stack.enter_context((_notebook_bar if notebook else _terminal_bar)(label, total))
        if show is not None:
            show(done)

    with ExitStack() as stack:
        yield advance


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _terminal_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.legacy_windows and console.is_terminal:
        # It takes no escape codes, and rich would move the cursor of stdout, which may be a file.
        write = partial(print, end="\r", file=sys.stderr, flush=True)
        try:
            yield lambda done: write(f"{label} {done / total:.0%}")
        finally:
            write(" " * len(f"{label} 100%"))
        return
    with Progress(console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def _notebook_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    # Plain HTML, since rich's live display needs a widget extension in the notebook.
    def view(done: int) -> dict[str, Any]:
        bar = f'{label} <progress value="{done}" max="{total}"></progress> {done / total:.0%}'
        return {"text/html": bar, "text/plain": f"{label} {done / total:.0%}"}

    handle = importlib.import_module("IPython.display").display(view(0), raw=True, display_id=True)
    shown_at = 0.0

    def show(done: int) -> None:
        nonlocal shown_at
        if done == total or time.monotonic() - shown_at > _NOTEBOOK_REFRESH_SECONDS:
            handle.update(view(done), raw=True)
            shown_at = time.monotonic()

    yield show
