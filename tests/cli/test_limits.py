"""Large, lopsided and damaged files, and a process whose streams fail."""

import bz2
import gzip
import lzma
import os
import signal
import subprocess
import sys
import time
import zipfile
from unittest.mock import Mock

import numpy as np
import polars as pl
import psutil
import pytest

from rankicc_xp._cli import main
from rankicc_xp._files import limits
from rankicc_xp._files.formats import splitting
from rankicc_xp._files.formats.isolation import isolated
from tests.cli.running import (
    EPILEPSY,
    EPILEPSY_FILE,
    FILES,
    HEADER,
    ROWS,
    SEIZURES,
    TEXT,
    estimate,
    expected,
    lines,
    with_cell,
    without_rows,
    zipped,
)

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and file descriptors")


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"a.csv": data})]
)
def test_a_file_that_expands_past_the_limit_is_refused(saved, monkeypatch, pack):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", len(TEXT))
    assert estimate(saved(pack(TEXT.encode()))).numbers == expected()
    assert "expands to more than" in estimate(saved(pack(TEXT.encode() + b"\n"))).error


def test_a_workbook_that_expands_past_the_limit_is_refused(workbook, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 20_000)
    assert "expands to more than" in estimate(workbook()).error


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (pl.DataFrame.write_csv, "line 9 is longer"),
        (lambda frame: frame.write_csv(line_terminator="\r"), "line 9 is longer"),
        (pl.DataFrame.write_json, "record 8 is longer"),
    ],
)
def test_a_line_past_the_limit_is_refused(saved, monkeypatch, write, cause):
    monkeypatch.setattr(limits, "LINE_BYTES", 200)
    assert estimate(saved(write(EPILEPSY))).numbers == expected()
    assert cause in estimate(saved(write(with_cell("x" * 300, row=9, column="treatment")))).error


@pytest.mark.parametrize("delimiter", [",", "\t", "   "])
@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
def test_a_line_with_too_many_cells_is_refused(saved, monkeypatch, delimiter, end):
    monkeypatch.setattr(limits, "LINE_CELLS", 5)
    text = TEXT.replace(",", delimiter).replace("\n", end)
    assert estimate(saved(text)).numbers == expected()
    assert (
        "line 238 has more than the limit of 5" in estimate(saved(text + f"1{delimiter}" * 6)).error
    )


@pytest.mark.parametrize("empty", ["", ",,,,"])
def test_blocks_of_empty_rows_are_counted_but_not_split(saved, monkeypatch, empty):
    monkeypatch.setattr(splitting, "_BLOCK_BYTES", 100)
    monkeypatch.setattr(splitting, "_split_ragged", spy := Mock(wraps=splitting._split_ragged))
    run = estimate(saved(lines(HEADER, *ROWS[:9], *[empty] * 1000, "3,2,x,25,NA", *ROWS[10:])))
    assert run.numbers == expected(without_rows(11))
    assert "1,000 rows (rows 11, 12, 13, ...): empty" in run.err
    assert "(row 1011): 'seizures' is missing" in run.err
    assert all(call.args[0].strip(b",\n") for call in spy.call_args_list)


def test_what_cannot_fit_in_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 15_000)
    EPILEPSY.write_parquet(tmp_path / "data")
    for path in (EPILEPSY_FILE, tmp_path / "data"):
        assert "cells are too many" in estimate(path).error
    monkeypatch.setattr(limits, "memory", lambda: 1000)
    assert "half of this machine's memory" in estimate(EPILEPSY_FILE).error


def test_one_long_row_costs_only_its_own_cells(saved):
    text = lines(HEADER, ROWS[0] + "," * 16_382, *ROWS[1:])
    body = splitting.split_rows(text.encode(), len(HEADER) + 1, 1, ",", 5, [0, 4])
    assert body.grid.height == 5 * len(ROWS)
    assert estimate(saved(text)).numbers == expected()


@pytest.mark.parametrize("remark", ["plain", "", '"a b"', '"a,\nb"', '5" disk', ' "a, b"'])
def test_a_file_read_in_many_blocks_gives_the_same_result(saved, monkeypatch, remark):
    for name, size in {"_BLOCK_BYTES": 300, "_BLOCK_CELLS": 70, "SEARCHED_ROWS": 10}.items():
        monkeypatch.setattr(splitting, name, size)
    rows = [row.replace("progabide", remark) for row in ROWS]
    rows[150] = rows[150].rpartition(",")[0] + ",NA"
    run = estimate(saved(lines(HEADER, *rows[:99], "", HEADER, *rows[99:], "Total,,,,1948")))
    assert run.numbers == expected(without_rows(152))
    for report in ("101): empty", "102): the header", "154): 'seizures'", "240): a summary"):
        assert report in run.err


@pytest.mark.parametrize(
    ("short", "long", "report"),
    [
        ("30,3,x,1", "30,4,x,31,1,2", "row 121 has 6 cells"),
        ("30,3,x,1", "30,4,x,31,1,", "(row 120) with fewer cells"),
        ("30,3,x,1", '30,4,"x,y",31,1', "(row 120) with fewer cells"),
        ("30,3,x,31, ", ",,,,", "(row 121): empty"),
    ],
)
def test_uneven_rows_that_make_up_for_each_other_are_seen(saved, monkeypatch, short, long, report):
    monkeypatch.setattr(splitting, "_BLOCK_BYTES", 1000)
    monkeypatch.setattr(splitting, "SEARCHED_ROWS", 10)
    assert report in estimate(saved(lines(HEADER, *ROWS[:118], short, long, *ROWS[120:]))).err


def test_damage_gives_a_result_or_one_line(saved, workbook):
    rng = np.random.default_rng(0)
    small = EPILEPSY.head(12)
    with zipfile.ZipFile(workbook(visits=small)) as book:
        parts = {name: book.read(name) for name in book.namelist()}

    def damaged(data):
        data = np.frombuffer(data, np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.choice(list(b'\n",.-9eZ<{ \xff'), 2)
        return data.tobytes()

    for _ in range(25):
        sheet = "xl/worksheets/sheet1.xml"
        for content in (
            damaged(small.write_csv().encode()),
            damaged(small.write_json().encode()),
            damaged(zipped({"a.csv": TEXT[:99]})),
            zipped(parts | {sheet: damaged(parts[sheet])}),
        ):
            run = estimate(saved(content))
            assert run.status == 0 or run.error.startswith("rankicc: error: ")


@pytest.mark.usefixtures("real_processes")
def test_a_compiled_reader_hands_back_its_table_notes_and_refusals(tmp_path):
    EPILEPSY.write_parquet(tmp_path / "data")
    run = estimate(tmp_path / "data", "--skip-rows", "2")
    assert run.numbers == expected(without_rows(3))
    assert "(row 2): --skip-rows" in run.err
    assert "no sheet 'x'" in estimate(FILES / "codepage1252.xls", "--sheet", "x").error


def test_a_reader_that_aborts_or_outgrows_its_memory_is_a_refusal():
    with pytest.raises(ValueError, match="damaged"):
        isolated(os._exit, 134)
    with pytest.raises(ValueError, match="too far"):
        isolated(time.sleep, 60, max_bytes=1, failure="too far")


def start(*words, **streams):
    command = [sys.executable, "-m", "rankicc_xp", "estimate", *map(str, words), *SEIZURES]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **streams)


@posix
def test_ctrl_c_ends_the_wait_for_standard_input():
    # A child inherits an ignored Ctrl-C, as in a background job, but not a handler.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        child = start("-", stdin=subprocess.PIPE)
    finally:
        signal.signal(signal.SIGINT, previous)
    with child:
        # More than a pipe holds, so the write ends only once the command is reading.
        child.stdin.write(TEXT * 100)
        child.stdin.flush()
        while psutil.Process(child.pid).status() != psutil.STATUS_SLEEPING:
            time.sleep(0.01)
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == 130
        assert child.stderr.read() == "rankicc: interrupted\n"


@pytest.mark.parametrize(("stream", "name"), [("stdin", "input"), ("stdout", "output")])
def test_a_closed_stream_is_named(monkeypatch, capsys, stream, name):
    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, None)
        assert main(["estimate", "-", *SEIZURES]) == 1
    assert f"error: standard {name} is closed" in capsys.readouterr().err


def test_without_stderr_no_note_gets_among_the_results(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None)
        assert main(["estimate", str(EPILEPSY_FILE), *SEIZURES, "--skip-rows", "2"]) == 0
    assert "rankicc:" not in capsys.readouterr().out


@posix
def test_a_stdout_that_cannot_be_written_gives_one_line():
    with EPILEPSY_FILE.open() as read_only, start(EPILEPSY_FILE, stdout=read_only) as child:
        (message,) = child.stderr.read().splitlines()
    assert (child.returncode, message[:15]) == (1, "rankicc: error:")


def test_a_figure_never_replaces_the_data(saved, tmp_path):
    path = saved(TEXT, "data.png")
    (tmp_path / "link.png").hardlink_to(path)
    for target in (path, tmp_path / "link.png"):
        assert "would overwrite the data" in estimate(path, "--plot", target).error
    assert path.read_text() == TEXT


@posix
def test_a_figure_never_replaces_the_file_on_standard_input(saved):
    path = saved(TEXT, "data.png")
    with path.open() as data, start("-", "--plot", path, stdin=data) as child:
        assert "would overwrite the data" in child.stderr.read()
    assert path.read_text() == TEXT


def test_a_failed_write_leaves_the_old_figure_whole(saved, tmp_path, monkeypatch):
    def fail(figure, path, **_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pytest.importorskip("matplotlib.figure").Figure, "savefig", fail)
    old = saved("old", "figure.png")
    run = estimate(EPILEPSY_FILE, "--plot", old)
    assert (run.status, old.read_text(), list(tmp_path.iterdir())) == (1, "old", [old])
    assert "figure.png was not written: No space left" in run.err
