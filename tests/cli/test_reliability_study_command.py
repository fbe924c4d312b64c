"""``rankicc reliability-study`` gives the library's plan and speaks of flags."""

import json
from dataclasses import asdict

import pytest

from rankicc_xp._cli import main
from rankicc_xp.design import reliability_study


def run(capsys, flags):
    return (main(["reliability-study", "--icc", "0.6", *flags.split()]), *capsys.readouterr())


def test_json_is_the_librarys_plan(capsys):
    flags = "--raters 2 --subjects 10 --reliability 0.9 --ci jackknife --confidence-level 0.9"
    status, out, err = run(capsys, f"{flags} --proportions 0.4,0.6 --format json")
    expected = reliability_study(
        rank_icc=0.6,
        raters=2,
        subjects=10,
        reliability=0.9,
        ci="jackknife",
        confidence_level=0.9,
        proportions=[0.4, 0.6],
    )
    assert (status, json.loads(out), err) == (0, [asdict(expected)], "")


def test_the_table_leaves_out_what_was_not_asked(capsys):
    out = run(capsys, "--reliability 0.9")[1]
    assert ["raters_for_reliability", "6"] in [line.split() for line in out.splitlines()]
    assert "width" not in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--raters 3", "two of --raters, --subjects and --width, to find the third"),
        ("--raters 3 --width 20", "--width must be between"),
        ("--subjects 5 --width 0.1", "No panel can give a width of 0.1"),
    ],
)
def test_mistakes_are_explained_in_flags(capsys, flags, message):
    status, out, err = run(capsys, flags)
    assert (status, out) == (1, "")
    assert message in err
