"""Run ``rankicc estimate`` in this process, and compare it with the library on clean data."""

import io
import json
import re
import shlex
import zipfile
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import polars as pl
import pytest

import rankicc_xp as rx
from rankicc_xp._cli import main

EPILEPSY_FILE = resources.files("rankicc_xp.datasets") / "epilepsy.csv"
PASTES_FILE = resources.files("rankicc_xp.datasets") / "pastes.csv"
FILES = Path(__file__).parents[1] / "data/files"
EPILEPSY = rx.datasets.epilepsy()
TEXT = EPILEPSY.write_csv()
HEADER, *ROWS = TEXT.splitlines()
SEIZURES = ("--value", "seizures", "--cluster", "patient")
WIDE = EPILEPSY.with_columns(period=pl.format("visit{}", "period")).pivot(
    "period", index=["patient", "treatment", "age"], values="seizures"
)
GRADES = EPILEPSY.with_columns(
    rank=pl.col("seizures").clip(0, 11) // 4,
    grade=(pl.col("seizures").clip(0, 11) // 4).replace_strict(
        [0, 1, 2], ["low", "medium", "high"]
    ),
)


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def records(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def numbers(self):
        (record,) = self.records
        return numbers_of(record)

    @property
    def estimate(self):
        return round(self.numbers[0], 4)

    def advice(self, flag):
        """The words that the last mention of a flag tells the user to type."""
        *_, advice = re.findall(rf"{flag}(?: (?:'[^']*'|[-\d,]*\d))+", self.err)
        return shlex.split(advice)

    @property
    def error(self):
        """The message of a refusal, which prints no result and no traceback."""
        assert self.status != 0
        assert self.out == ""
        assert "Traceback" not in self.err
        return self.err.splitlines()[-1]


def command(*words):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(word) for word in words])
    return Run(status, out.getvalue(), err.getvalue())


def estimate(path, *flags):
    """Ask for JSON, and for seizures by patient unless the flags name other columns."""
    columns = () if "--value" in flags else SEIZURES
    return command("estimate", path, *columns, *flags, "--format", "json")


def numbers_of(record):
    keys = ["estimate", "standard_error", "ci_low", "ci_high", "n_obs", "n_clusters"]
    return [record[key] for key in keys]


def expected(frame=EPILEPSY, value="seizures", cluster="patient", function=None, **options):
    result = (function or rx.rank_icc)(value, cluster, data=frame, **options)
    return pytest.approx(numbers_of(result.to_frame().row(0, named=True)), rel=1e-11)


def lines(*rows):
    return "\n".join(rows) + "\n"


def respelt(spell, frame=EPILEPSY, column="seizures"):
    """Write each cell of a column as `spell` does."""
    return frame.with_columns(pl.Series(column, [spell(cell) for cell in frame[column]]))


def with_cell(text, row=3, column="seizures", frame=EPILEPSY):
    """Put text in one cell; rows count as in the file, where the header is row 1."""
    return frame.with_columns(frame[column].cast(pl.String).scatter(row - 2, text))


def without_rows(*rows, frame=EPILEPSY):
    return frame.filter(~(pl.int_range(pl.len()) + 2).is_in(rows))


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()
