"""The dispatcher and what it prints: statuses, messages, and names that stay text."""

import csv
import io
import json
import os
import shlex
import subprocess
import sys

import pytest

import rankicc_xp as rx
from rankicc_xp._cli import estimate as estimate_command
from rankicc_xp._cli.output import print_records
from tests.cli.running import EPILEPSY, EPILEPSY_FILE, SEIZURES, command, estimate

MODULE = [sys.executable, "-m", "rankicc_xp"]


def test_the_version_is_printed():
    assert command("--version").out == f"rankicc-xp {rx.__version__}\n"


def test_no_command_is_a_mistake():
    assert "COMMAND" in command().error


def test_the_examples_in_the_help_are_valid_commands(monkeypatch):
    monkeypatch.setattr(estimate_command, "run", lambda arguments: 0)
    text = command("estimate", "--help").out.partition("examples:")[2].replace("\\\n", "")
    examples = [shlex.split(line) for line in text.splitlines() if "rankicc" in line]
    assert [command(*words[1:]).status for words in examples] == [0] * 6


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from rankicc_xp._cli import main; main(['estimate', '--help']);"
        "sys.exit(bool({'polars', 'numba', 'scipy', 'jax', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "rankicc: interrupted\n"),
        (MemoryError(), 1, "rankicc: error: out of memory\n"),
        (RuntimeError("no driver\nfound"), 1, "rankicc: error: no driver found\n"),
    ],
)
def test_a_run_that_is_stopped_says_so_in_one_line(monkeypatch, fault, status, message):
    def stop(*args, **kwargs):
        raise fault

    monkeypatch.setattr(rx, "rank_icc", stop)
    run = estimate(EPILEPSY_FILE)
    assert (run.status, run.out, run.err) == (status, "", message)


@pytest.mark.skipif(sys.platform == "win32", reason="pipes break differently")
def test_a_closed_pipe_ends_the_run_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*MODULE, "estimate", "-", *SEIZURES],
        input=EPILEPSY_FILE.read_bytes(),
        stdout=writer,
        stderr=subprocess.PIPE,
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_table_can_be_printed_where_only_ascii_can(monkeypatch):
    stdout = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stdout)
    print_records([{"outcome": "größe", "estimate": 0.5}], "table")
    stdout.seek(0)
    assert stdout.read().split()[-2:] == ["gr\\xf6\\xdfe", "0.5000"]


@pytest.mark.parametrize("style", ["table", "json", "csv"])
def test_control_codes_from_the_file_never_reach_the_terminal(saved, style):
    name = "\x1b]0;title\x07\x9b2J\u202e"
    frame = EPILEPSY.with_columns(treatment=EPILEPSY["treatment"] + name).rename({"age": name})
    run = command("estimate", saved(frame), *SEIZURES, "--by", "treatment", "--format", style)
    refusal = command("estimate", saved(frame), "--value", "y", "--cluster", "patient")
    for text in (run.out, refusal.error):
        assert "title" in text
        assert not set(text) & set("\x1b\x07\x9b\u202e")


def test_markup_in_a_name_is_printed_as_it_is(capsys):
    print_records([{"[bold]a": "[red]x[/oops] :smile:"}], "table")
    out = capsys.readouterr().out
    assert "[bold]a" in out
    assert "[red]x[/oops] :smile:" in out


def test_long_names_never_cost_digits(capsys):
    print_records([{"outcome": "a long name " * 20, "estimate": -0.123456, "n": 1234567}], "table")
    assert capsys.readouterr().out.split()[-2:] == ["-0.1235", "1,234,567"]


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1"])
def test_csv_output_holds_no_live_formula(capsys, name):
    print_records([{"outcome": name, "estimate": -0.5}], "csv")
    assert list(csv.reader(capsys.readouterr().out.splitlines()))[1] == [f"'{name}", "-0.5"]


def test_json_keeps_names_exactly_and_has_no_nan(capsys):
    print_records([{"outcome": "=größe\x1b", "estimate": float("nan")}], "json")
    assert json.loads(capsys.readouterr().out) == [{"outcome": "=größe\x1b", "estimate": None}]
