"""Files from disk to result: a large CSV file, and files whose shape or size is extreme."""

import bz2
import gzip
import io
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import psutil

import rankicc_xp as rx
from benchmarks.speed.data import clustered
from benchmarks.speed.measuring import Figure, median_seconds, power
from rankicc_xp._cli import main

_MOST_SECONDS, _MOST_GIGABYTES = 10, 2
_STRAY_CELL = Path(__file__).parents[2] / "tests/data/files/stray_XFD1048576.xlsx"
_HEADER = b"clinic,score\n"


class Extreme(NamedTuple):
    work: str
    make: Callable[[], bytes]
    value: str = "score"
    refusal: str = ""  # a part of the message, if the file is past a limit


def figures(rows: int = 10_000_000) -> Iterator[Figure]:
    command, baseline = measure(rows)
    yield Figure(
        f"`rankicc estimate` on a CSV file, N = {power(rows)}",
        command / baseline,
        "times `polars.read_csv` plus `rank_icc`",
        f"{command:.3g} s against {baseline:.3g} s",
        at_most=3,
    )
    yield lazy_scan(rows)
    yield from extremes()


def lazy_scan(rows: int) -> Figure:
    """With all values distinct, the table of counts is as long as the data."""
    x, (labels,) = clustered(rows)
    frame = pl.DataFrame({"cluster": labels, "value": x}).sample(fraction=1, shuffle=True, seed=0)
    with tempfile.TemporaryDirectory() as folder:
        frame.write_parquet(path := Path(folder) / "large.parquet")
        lazy, eager = median_seconds(
            lambda: rx.rank_icc("value", "cluster", data=pl.scan_parquet(path)),
            lambda: rx.rank_icc("value", "cluster", data=pl.read_parquet(path)),
        )
    return Figure(
        f"A lazy Polars scan of continuous values, N = {power(rows)}",
        lazy / eager,
        "times `polars.read_parquet` plus `rank_icc`",
        f"{lazy:.3g} s against {eager:.3g} s",
    )


def extremes() -> Iterator[Figure]:
    """Run the whole command, from the start of Python on, in a process of its own."""
    for case in _EXTREMES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "data"
            path.write_bytes(case.make())
            seconds, gigabytes = _run(path, case)
        yield Figure(f"{case.work}: time", seconds, "s", at_most=_MOST_SECONDS)
        yield Figure(f"{case.work}: memory", gigabytes, "GB", at_most=_MOST_GIGABYTES)


def measure(rows: int) -> tuple[float, float]:
    """Return the seconds for the command, and for ``polars.read_csv`` plus ``rank_icc``."""
    x, (labels,) = clustered(rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.csv"
        pl.DataFrame({"cluster": labels, "value": x}).write_csv(path)
        command, reading, estimating = median_seconds(
            lambda: _estimate(path), lambda: pl.read_csv(path), lambda: rx.rank_icc(x, labels)
        )
    return command, reading + estimating


def _estimate(path: Path) -> None:
    with redirect_stdout(io.StringIO()):
        status = main(["estimate", str(path), "--value", "value", "--cluster", "cluster"])
    if status != 0:
        raise RuntimeError(f"rankicc estimate ended with status {status}")


def _run(path: Path, case: Extreme) -> tuple[float, float]:
    flags = [str(path), "--value", case.value, "--cluster", "clinic"]
    command = [sys.executable, "-m", "rankicc_xp", "estimate", *flags]
    with tempfile.TemporaryFile("w+") as messages:
        start, peak = time.perf_counter(), 0
        child = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=messages)
        while child.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, child.memory_info().rss)
            time.sleep(0.005)
        seconds = time.perf_counter() - start
        messages.seek(0)
        said = messages.read()
    if child.returncode != bool(case.refusal) or case.refusal not in said:
        raise RuntimeError(f"{case.work} ended with status {child.returncode}: {said}")
    return seconds, peak / 1e9


def _one_long_row() -> bytes:
    rows = [b"%d,%d\n" % (row // 10, row % 97) for row in range(30_000)]
    rows[15_000] = rows[15_000].rstrip() + b"," * 16_382 + b"\n"
    return _HEADER + b"".join(rows)


def _formatted_blanks() -> bytes:
    row = '<row r="{0}">' + "".join(f'<c r="{at}{{0}}" s="0"/>' for at in "ABCDE") + "</row>"
    blanks, last = "".join(map(row.format, range(100, 2**20))).encode(), b'<row r="1048576"'
    with (
        zipfile.ZipFile(_STRAY_CELL) as old,
        zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(last, blanks + last))
    return content.getvalue()


def _eight_gigabytes(compress: Callable[[bytes], bytes]) -> bytes:
    # Compressed streams may be joined end to end.
    return compress(_HEADER) + compress(b"A,1\nB,2\n" * 1_000_000) * 1000


def _six_wide_rows() -> bytes:
    values = np.random.default_rng(0).normal(size=(6, 100_000)).round(4)
    header = ",".join(["clinic", *(f"v{at}" for at in range(values.shape[1]))])
    rows = (
        ",".join([clinic, *map(str, row)]) for clinic, row in zip("AABBCC", values, strict=True)
    )
    return "\n".join([header, *rows]).encode()


_EXTREMES = [
    Extreme("30,000 rows, one with 16,382 trailing commas", _one_long_row),
    Extreme("A workbook with a stray cell at XFD1048576", _STRAY_CELL.read_bytes),
    Extreme("A workbook with a million rows of formatted blanks", _formatted_blanks),
    Extreme("One outcome from 6 rows of 100,000 columns", _six_wide_rows, "v7"),
    Extreme("All outcomes from 6 rows of 100,000 columns", _six_wide_rows, "v*"),
    Extreme("Refusing 8 GB in gzip", lambda: _eight_gigabytes(gzip.compress), refusal="expands"),
    Extreme("Refusing 8 GB in bzip2", lambda: _eight_gigabytes(bz2.compress), refusal="expands"),
    Extreme(
        "Refusing a line of 15 million cells", lambda: _HEADER + b"1," * 15 * 10**6, refusal="cells"
    ),
    Extreme("Refusing a line of 200 MB", lambda: _HEADER + b"1," * 10**8, refusal="line 2"),
]
