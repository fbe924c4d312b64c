"""Every function with every shared option, backend and transformation."""

import inspect

import pytest

import rankicc_xp as rx
from tests.options import checks
from tests.options.calls import Call
from tests.options.table import FUNCTIONS, PAGE, ROWS, current_page
from tests.samples import allow_warnings


@allow_warnings
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.title.replace("`", ""))
def test_a_cell_works_or_is_refused_by_name(row, name, request):
    if row.check is checks.on_cupy:
        request.getfixturevalue("real_cupy")
    if name in row.refused_by:
        with pytest.raises((TypeError, ValueError), match=rf"\b{row.name}\b"):
            row.check(Call.of(name))
    else:
        row.check(Call.of(name))


def test_the_table_holds_every_public_function():
    assert set(FUNCTIONS) == {name for name in rx.__all__ if inspect.isfunction(getattr(rx, name))}


def test_the_manual_shows_this_table():
    assert PAGE.read_text(encoding="utf-8") == current_page(), "run python -m tests.options.table"
