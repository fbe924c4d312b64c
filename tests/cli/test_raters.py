"""``rankicc agreement`` gives the library's table from every layout of a file."""

import csv
import json

import numpy as np
import polars as pl
import pytest

import rankicc_xp as rx
from rankicc_xp._cli import main
from tests.reference import load

WINE = load("raters/wine").rename(lambda name: f"judge{name}")
WIDE = WINE.with_columns(wine=pl.format("w{}", pl.int_range(8)))
LONG = pl.concat(WIDE.select("wine", judge=pl.lit(name), score=name) for name in WINE.columns)
GRADES = dict(enumerate(["none", "faint", "clear", "strong", "harsh"], start=1))
LONG_FLAGS = "--value score --subject wine --rater judge"


@pytest.fixture
def agreement(tmp_path, capsys):
    def run(frame, flags):
        frame.write_csv(path := tmp_path / "ratings.csv")
        status = main(["agreement", str(path), *flags.split()])
        return (status, *capsys.readouterr())

    return run


def assert_records(records, result):
    expected = result.to_frame("polars").fill_nan(None).to_dicts()
    assert records == [pytest.approx(row, abs=1e-12) for row in expected]


@pytest.mark.parametrize(
    ("frame", "flags"),
    [
        (WINE, "--wide --value judge*"),
        (WIDE, "--wide --value judge* --subject wine"),
        (WINE.transpose(), "--wide --transpose --value column*"),
        (
            WINE.transpose(include_header=True, header_name="judge"),
            "--wide --transpose --value column* --rater judge",
        ),
        (LONG, LONG_FLAGS),
        (
            WINE.select(pl.all().replace_strict(GRADES)),
            f"--wide --value judge* --order {','.join(GRADES.values())}",
        ),
    ],
)
def test_every_layout_gives_the_librarys_result(agreement, frame, flags):
    status, out, _ = agreement(frame, f"{flags} --format json")
    assert status == 0
    assert_records(json.loads(out), rx.agreement(WINE))


def test_missing_cells_and_the_method_reach_the_library(agreement):
    cells = WINE.to_numpy().astype(float)
    cells[0, 0] = np.nan
    coded = pl.DataFrame(np.nan_to_num(cells, nan=99).astype(int), schema=WINE.columns)
    flags = "--wide --value judge* --missing 99 --ci fisher --confidence-level 0.9 --format json"
    _, out, err = agreement(coded, flags)
    assert_records(json.loads(out), rx.agreement(cells, ci="fisher", confidence_level=0.9))
    assert "left out 1 cell" in err


def test_the_table_says_what_each_row_means(agreement):
    status, out, err = agreement(LONG, LONG_FLAGS)
    assert (status, err) == (0, "")
    assert out.startswith("Rank agreement of 9 raters on 8 subjects (72 ratings)\n")
    (row,) = (line for line in out.splitlines() if line.startswith("kendall_w"))
    assert row.split()[1] == "0.5113"
    assert row.endswith("Kendall's W, corrected for ties")
    assert "CI" not in agreement(LONG, f"{LONG_FLAGS} --ci none")[1]


def test_each_subgroup_gets_its_own_result(agreement):
    panels = LONG.with_columns(panel=pl.when(pl.col("judge") < "judge5").then(1).otherwise(2))
    out = agreement(panels, f"{LONG_FLAGS} --by panel --ci none --format csv")[1]
    alphas = {
        row["group"]: float(row["estimate"])
        for row in csv.DictReader(out.splitlines())
        if row["coefficient"] == "alpha"
    }
    halves = {"1": WINE[:, :4], "2": WINE[:, 4:]}
    assert alphas == pytest.approx(
        {key: rx.agreement(half).alpha.estimate for key, half in halves.items()}
    )
    assert "(40 ratings), where panel is 2" in agreement(panels, f"{LONG_FLAGS} --by panel")[1]


@pytest.mark.parametrize(
    ("frame", "flags", "message"),
    [
        (LONG, "--value score --rater judge", "give --subject and --rater"),
        (WIDE, "--value judge1 judge2", "add --wide"),
        (WIDE, "--value judge* --subject wine", "add --wide"),
        (WIDE, "--counts --value judge* --by-rater", "leave out --by-rater"),
        (LONG, "--value score --subject wine --random-raters", "leave out --random-raters"),
        (WIDE, "--wide --value judge* --occasion wine", "--occasion needs --subject"),
        (WIDE, "--wide --transpose --value judge* --occasion wine", "--occasion needs --rater"),
        (WIDE, "--wide --value judge* --rater wine", "leave out --rater"),
        (pl.concat([LONG, LONG[:1]]), LONG_FLAGS, "Rater 'judge1' rated subject 'w0' more than"),
        (LONG, "--value score --subject wines --rater judge", "wines"),
    ],
)
def test_mistakes_are_explained(agreement, frame, flags, message):
    status, out, err = agreement(frame, flags)
    assert (status, out) == (1, "")
    assert message in err
    assert "--cluster" not in err
