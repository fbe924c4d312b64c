"""Long runs show progress on a terminal or in a notebook, and nowhere else."""

import os
import re
import sys
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import numpy as np
import pytest

import rankicc_xp as rx
from rankicc_xp._execution import progress
from rankicc_xp._execution.schedule import Footprint
from tests.samples import ragged

X, (CLUSTER,) = ragged(1, outermost=20, fewest=2, most=6)


def run(function=rx.bootstrap, x=X, **options):
    function(x, CLUSTER, **{"rng": 1, "n_resamples": 100, "batch": 25} | options)


@pytest.fixture
def long_run(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0.0)


@pytest.fixture
def short_run(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 3600.0)


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)


@contextmanager
def terminal():
    """Put stderr on a pseudo-terminal, and yield what reaches its screen."""
    screen, (reading, writing) = bytearray(), pytest.importorskip("pty").openpty()

    def read():
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while data := os.read(reading, 4096):
                screen.extend(data)

    reader = threading.Thread(target=read)
    reader.start()
    try:
        with open(writing, "w", encoding="utf-8") as stderr, pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "stderr", stderr)
            yield screen
    finally:
        reader.join()
        os.close(reading)


@pytest.fixture
def notebook(monkeypatch):
    """A stand-in for IPython with a kernel. Returns all that its one display has shown."""
    shown = []

    def display(bundle, *, raw, display_id):
        assert (raw, display_id, shown) == (True, True, [])
        shown.append(bundle)
        return SimpleNamespace(update=lambda bundle, *, raw: shown.append(bundle))

    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    return shown


@pytest.mark.parametrize("function", [rx.bootstrap, rx.permutation_test])
def test_a_long_run_draws_a_bar_on_a_terminal_and_then_erases_it(long_run, capsys, function):
    with terminal() as screen:
        run(function)
    assert re.search(rb"Resampling.*100%", screen)
    assert screen.endswith(b"\x1b[2K")
    assert capsys.readouterr().out == ""


def test_a_short_run_shows_nothing_unless_asked(short_run):
    with terminal() as screen:
        run()
    assert not screen
    with terminal() as screen:
        run(progress=True)
    assert b"Resampling" in screen


def test_progress_can_be_turned_off(long_run):
    with terminal() as screen:
        run(progress=False)
    assert not screen


def test_an_interrupt_gives_the_cursor_back():
    def interrupted():
        with progress.progress_bar(True, "Resampling", 10) as advance:
            advance(1)
            raise KeyboardInterrupt

    with terminal() as screen, pytest.raises(KeyboardInterrupt):
        interrupted()
    assert screen.rindex(b"\x1b[?25h") > screen.rindex(b"\x1b[?25l")


def test_a_log_file_gets_nothing_unless_asked_and_then_one_plain_line(long_run, capsys):
    run()
    assert capsys.readouterr() == ("", "")
    run(progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert re.fullmatch(r"Resampling[^\x1b\n]*100%[^\x1b\n]*\n", err)


def test_a_program_without_stderr_runs(long_run, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert rx.bootstrap(X, CLUSTER, n_resamples=9, rng=1).bootstrap_distribution.shape == (9,)


def test_a_notebook_updates_one_display(long_run, notebook, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_NOTEBOOK_REFRESH_SECONDS", -1.0)
    run()
    assert [view["text/plain"] for view in notebook] == [
        f"Resampling {share}%" for share in (0, 25, 50, 75, 100)
    ]
    assert '<progress value="100" max="100">' in notebook[-1]["text/html"]
    assert capsys.readouterr() == ("", "")


def test_a_notebook_is_not_flooded(long_run, notebook, monkeypatch):
    monkeypatch.setattr(progress, "_NOTEBOOK_REFRESH_SECONDS", 3600.0)
    run(batch=1)
    assert len(notebook) <= 3
    assert notebook[-1]["text/plain"] == "Resampling 100%"


def test_a_notebook_shows_nothing_of_a_short_run(short_run, notebook):
    run()
    assert notebook == []


def test_ipython_in_a_terminal_is_a_terminal(long_run, notebook, monkeypatch):
    monkeypatch.setattr(sys.modules["IPython"], "get_ipython", object)
    with terminal() as screen:
        run()
    assert b"Resampling" in screen
    assert notebook == []


def test_progress_ends_at_the_total_with_uneven_blocks(lib, notebook, monkeypatch):
    monkeypatch.setattr(progress, "_NOTEBOOK_REFRESH_SECONDS", -1.0)
    run(x=lib(X), batch=33, progress=True)
    assert [view["text/plain"][11:] for view in notebook] == ["0%", "33%", "66%", "99%", "100%"]


def test_blocks_of_outcomes_share_one_bar(notebook, monkeypatch):
    monkeypatch.setattr(progress, "_NOTEBOOK_REFRESH_SECONDS", -1.0)
    monkeypatch.setattr("rankicc_xp._statistics.icc.ICC.footprint", lambda *_: Footprint(2**40))
    run(x=np.column_stack([X, -X]), batch=50, progress=True)
    assert [view["text/plain"][11:] for view in notebook] == ["0%", "25%", "50%", "75%", "100%"]
