"""What differs on Windows, with its console and its launcher imitated."""

import io
import os
import sys
import time
from pathlib import Path

import pytest

import rankicc_xp as rx
from rankicc_xp._cli import figure
from rankicc_xp._cli.output import print_records
from rankicc_xp._files.formats.isolation import isolated
from tests.cli.running import EPILEPSY


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("legacy", [False, True])
def test_a_legacy_console_gets_no_escape_codes(legacy, monkeypatch):
    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: legacy)
    monkeypatch.setattr(os, "environ", {"TERM": "xterm"})
    monkeypatch.setattr(sys, "stdout", table := Terminal())
    monkeypatch.setattr(sys, "stderr", bar := Terminal())
    print_records([{"estimate": 0.5}], "table")
    rx.bootstrap("seizures", "patient", data=EPILEPSY, n_resamples=20, progress=True)
    for screen, text in (table.getvalue(), "estimate"), (bar.getvalue(), "100%"):
        assert text in screen
        assert ("\x1b" in screen) != legacy


def hoard():
    held = b"x" * 400_000_000
    time.sleep(20)
    return len(held)


@pytest.mark.skipif(os.name != "posix", reason="The launcher is a shell script.")
def test_the_memory_guard_watches_a_reader_behind_a_launcher(tmp_path, monkeypatch):
    launcher = tmp_path / "python"
    launcher.write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n')
    launcher.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(launcher))
    assert isolated(len, "abc", max_bytes=3e8) == 3
    with pytest.raises(ValueError, match="outgrown"):
        isolated(hoard, max_bytes=3e8, failure="outgrown")


def test_a_figure_is_made_in_the_folder_whose_permissions_it_should_inherit(tmp_path):
    class Drawn:
        def savefig(self, path, **_):
            Path(path).write_text(str(path.parent))

    (ordinary := tmp_path / "ordinary").touch()
    figure._write(Drawn(), target := tmp_path / "figure.svg")
    assert Path(target.read_text()).samefile(tmp_path)
    assert target.stat().st_mode == ordinary.stat().st_mode
    assert set(tmp_path.iterdir()) == {ordinary, target}
