"""The studies' tables on disk, from which the figures and the page are made."""

from dataclasses import fields
from pathlib import Path

import polars as pl

from benchmarks.studies.paper.cells import Cell, Row

DOCS = Path(__file__).resolve().parents[3] / "docs"
TABLES = DOCS / "tables"


def save(study: str, rows: list[Row]) -> None:
    TABLES.mkdir(exist_ok=True)
    frame = pl.DataFrame(rows, infer_schema_length=None)
    frame.with_columns(pl.col(pl.Float64).round(6)).write_csv(TABLES / f"{study}.csv")


def exists(study: str) -> bool:
    return (TABLES / f"{study}.csv").exists()


def load(*studies: str) -> pl.DataFrame:
    types = {"sizes": pl.String, "rho_inner": pl.Float64}
    return pl.concat(
        pl.read_csv(TABLES / f"{study}.csv", schema_overrides=types, infer_schema_length=None)
        for study in studies
    )


def by_cell(study: str) -> dict[Cell, list[Row]]:
    """Return the rows that are saved so far, under their cells."""
    saved: dict[Cell, list[Row]] = {}
    for row in load(study).iter_rows(named=True) if exists(study) else ():
        cell = Cell(**{field.name: row[field.name] for field in fields(Cell)})
        saved.setdefault(cell, []).append(row)
    return saved
