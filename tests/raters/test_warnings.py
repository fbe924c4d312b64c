"""Misread tables and uneven assignment draw a warning whose advice works; sound data draw none."""

import warnings

import numpy as np
import polars as pl
import pytest

import rankicc_xp as rx
from benchmarks import rater_warnings
from benchmarks.rater_coverage import DESIGNS, Design, draw_table
from rankicc_xp._cli import main
from tests.reference import ROOT

CASES = ROOT / "tests/data/raters/cases"


def case(name):
    return pl.read_parquet(CASES / name) if "." in name else pl.read_csv(CASES / f"{name}.csv")


def messages(*arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rx.agreement(*arguments, ci=None)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("name", "columns", "in_python", "in_flags"),
    [
        ("assigned", "ann bo cy", "different kinds of subject", "different kinds of subject"),
        ("counts", "grade1 grade2 grade3 grade4 grade5", "counts=True", "give --counts"),
        ("rankings", "tea coffee cocoa juice", "ranks 1 to 4.* transpose", "--transpose"),
        ("py_rows", None, "40 raters of 3 subjects.* transpose", "--transpose"),
        ("py_long", None, "'task' and 'worker'.* a row for each rating", "without --wide"),
        ("py_id", None, "'slide' .* the subjects' labels", "drop it from --value"),
        ("float", "human judge", "only by rounding", "0.6 and 0.6000000000000001"),
        ("f32.parquet", "a b", "only by rounding", "only by rounding"),
        ("code", "rater1 rater2 rater3", "NaN in place of 9", "give --missing 9"),
    ],
)
def test_both_interfaces_name_the_cause(name, columns, in_python, in_flags, capsys):
    frame = case(name)
    columns = columns.split() if columns else frame.columns
    with pytest.warns(rx.RankICCWarning, match=in_python) as caught:
        rx.agreement(frame.select(columns), ci=None)
    assert len(caught) == 1
    path = CASES / (name if "." in name else f"{name}.csv")
    assert main(["agreement", str(path), "--ci", "none", "--wide", "--value", *columns]) == 0
    assert in_flags in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "coefficient", "expected"),
    [
        (lambda: [case("rankings").drop("panelist").to_numpy().T], "kendall_w", 0.7689),
        (lambda: [case("py_rows").to_numpy().T], "alpha", 0.6469),
        (lambda: case("py_long").select("label", "task", "worker"), "alpha", 0.7880),
        (lambda: [case("py_id").drop("slide")], "alpha", 0.7358),
        (lambda: [case("py_three")], "alpha", 0.8940),
        (lambda: [case("code").drop("item").select(pl.all().replace(9, None))], "alpha", 0.7751),
        (lambda: [case("f32.parquet").select(pl.col("a", "b").cast(float).round(6))], "alpha", 1),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out 1 subject")
def test_the_advice_gives_the_right_result_with_no_warning(arguments, coefficient, expected):
    result = rx.agreement(*arguments(), ci=None)
    assert getattr(result, coefficient).estimate == pytest.approx(expected, abs=5e-5)


def test_three_raters_given_as_long_data_are_pointed_to_a_table():
    assert "pass them as one table" in messages(*case("py_three"))[0]


def test_any_other_agreement_below_chance_lists_the_layouts():
    counts = case("counts").drop("case").to_numpy().copy()
    counts[0, 0] += 1
    reversed_scale = draw_table(Design(40, 2, 0.8), np.random.default_rng(0)) * [1, -1]
    for table in (np.tile(counts, (3, 1)), reversed_scale):
        (message,) = messages(table)
        assert "less than chance" in message


def test_the_command_warns_once_of_a_code_and_not_of_one_that_is_kept(tmp_path, capsys):
    for code, flags, count in ((99, [], 1), (9, [], 1), (9, ["--keep", "9"], 0)):
        frame = case("code").drop("item").select(pl.all().replace(9, code))
        frame.write_csv(path := tmp_path / "ratings.csv")
        main(["agreement", str(path), "--ci", "none", "--wide", "--value", "rater*", *flags])
        assert capsys.readouterr().err.count(f"--missing {code}") == count


def test_sound_tables_that_resemble_faulty_ones_draw_no_warning():
    rng = np.random.default_rng(0)
    cells = draw_table(Design(30, 3, 0.8), rng)
    cells = cells[cells[:, 0].argsort()]
    grades = np.searchsorted([-1, -0.3, 0.3, 1], cells)
    for table in (
        cells.argsort(axis=0).argsort(axis=0) + 1,  # rankings, sorted by the first rater's
        (1000 * cells).round(),
        2 * grades + 1,  # a scale of 1, 3, 5, 7 and 9
        grades + 5,
        1.7e9 + 1e6 * grades + rng.integers(5, size=grades.shape),  # times, in seconds
        rng.lognormal(size=(20_000, 1), sigma=3) * rng.lognormal(size=(20_000, 2), sigma=0.1),
    ):
        assert messages(table) == []


@pytest.mark.parametrize("design", DESIGNS[:10], ids=str)
def test_the_designs_of_the_study_draw_no_warning(design):
    assert rater_warnings.warning_rates(design, None, 10) == (0, 0)


def test_uneven_assignment_is_found_and_offsets_are_not_taken_for_it():
    design = Design(40, 3, 0.9, offset=1.0, per_subject=2)
    assert rater_warnings.warning_rates(design, 0.0, 50)[0] <= 0.02
    assert rater_warnings.warning_rates(design, 0.6, 20)[0] >= 0.9
