"""The saved results in docs/tables, and their summaries on the validation pages."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import polars as pl

from benchmarks.studies.study import Row

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGES = sorted(DOCS.glob("validation-*.md"))


def as_frame(rows: list[Row]) -> pl.DataFrame:
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(pl.col(pl.Float64).round(6))


def path_of(study: str) -> Path:
    return DOCS / "tables" / f"{study}.csv"


def load(*studies: str) -> pl.DataFrame:
    # These two columns may be all digits, or all empty, in one table and not in the next.
    types = {"sizes": pl.String, "rho_inner": pl.Float64}
    return pl.concat(
        pl.read_csv(path_of(study), schema_overrides=types, infer_schema_length=None)
        for study in studies
    )


def refreshed(page: Path, summaries: Mapping[str, Callable[[], pl.DataFrame]]) -> str:
    """Rebuild the table after each of the page's ``<!-- table: NAME -->`` lines."""
    return re.sub(
        r"(<!-- table: (\S+) -->\n)(?:\n?\|.*\n)*",
        lambda match: f"{match[1]}\n{_markdown(summaries[match[2]]())}",
        page.read_text(encoding="utf-8"),
    )


def span(values: pl.Expr, name: str, digits: int = 3) -> pl.Expr:
    """Show a group's least and greatest value, or its one value."""
    least, most = fixed(values.min(), digits), fixed(values.max(), digits)
    return pl.when(least == most).then(least).otherwise(least + " to " + most).alias(name)


def fixed(values: pl.Expr, digits: int = 3) -> pl.Expr:
    return values.round(digits).cast(pl.Decimal(scale=digits)).cast(pl.String)


def _markdown(table: pl.DataFrame) -> str:
    lines = [table.columns, ["---"] * table.width, *table.rows()]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
