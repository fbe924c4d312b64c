"""Columns of numbers that look like labels."""

import re
from collections.abc import Sequence

import numpy as np

_ID = re.compile(r"(?i:(.*[\W_])?id)|.*[a-z]I[Dd]")
# These may also name a measurement or a rater, so the values must agree.
_PERHAPS_ID = re.compile(
    r"(?i:|unnamed: 0|(.*[\W_])?(index|row|no\.?|nr\.?|number|subject|patient|participant|item"
    r"|case|unit|target))"
)
# With fewer rows, real values fall into the pattern of an id by chance.
_FEWEST_NAMED, _FEWEST_UNNAMED = 4, 10


def is_named_like_id(name: str) -> bool:
    return bool(_ID.fullmatch(name) or _PERHAPS_ID.fullmatch(name))


def looks_like_id(name: str, values: np.ndarray) -> bool:
    """Judge a column by its name, and by whether its whole numbers count something off."""
    if not is_named_like_id(name):
        return False
    values = values[np.isfinite(values)].astype(np.float64)
    if np.any(values % 1) or len(distinct := np.unique(values)) < 3:
        return False
    if _ID.fullmatch(name):
        return True
    is_rising = np.diff(values).min() >= 0
    if len(distinct) < len(values):
        return bool(is_rising and len(distinct) >= _FEWEST_UNNAMED)
    is_dense = np.ptp(values) < 2 * len(values)
    return bool(len(values) >= _FEWEST_NAMED and (is_rising or is_dense))


def find_id_column(table: np.ndarray, names: Sequence[str]) -> int | None:
    """Find a column of a wide table that numbers its rows."""
    whole = np.flatnonzero(np.all(np.round(table) == table, axis=0)).tolist()
    return next((at for at in whole if _numbers_the_rows(table, at, names[at])), None)


def _numbers_the_rows(table: np.ndarray, index: int, name: str) -> bool:
    """Judge a column of a table by itself, or else by how unlike the other columns it is."""
    column, n = table[:, index], len(table)
    if not np.isfinite(column).all():
        return False
    is_distinct = np.diff(np.sort(column)).all()
    if looks_like_id(name, column) or (is_distinct and n > 2 and is_named_like_id(name)):
        return True
    if not is_distinct:
        return False
    others = np.delete(table, index, axis=1)
    if not len(known := others[np.isfinite(others)]):
        return False
    is_far = n >= _FEWEST_NAMED and column.min() > 10 * np.abs(known).max()
    in_order = np.all(np.diff(column) > 0) or np.ptp(column) == n - 1 or column.min() > known.max()
    if not (is_far or (n >= _FEWEST_UNNAMED and in_order)):
        return False
    if np.isclose(known.mean(), column.mean()):  # Rankings of the subjects all have one mean.
        return False
    if len(np.unique(known)) < n / 2:
        return True
    counts = np.isfinite(others).sum(axis=1)
    means = np.where(np.isfinite(others), others, 0).sum(axis=1)[counts > 0] / counts[counts > 0]
    return bool(np.ptp(means) == 0 or np.corrcoef(column[counts > 0], means)[0, 1] < 0.6)
