"""Misread tables and uneven assignment draw a warning whose advice works; sound data draw none."""

import warnings

import numpy as np
import polars as pl
import pytest

import rankicc_xp as rx
from benchmarks.studies import rater_warnings
from benchmarks.studies.rater_coverage import DESIGNS, Design, draw_table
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
        ("py_id", None, "'slide' .* the subjects' labels", "give --subject 'slide'"),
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


CROSS_TABLE = np.array([[22, 6, 1], [5, 14, 7], [0, 4, 11]])


@pytest.mark.parametrize("counts", [False, True])
def test_one_raters_grades_against_anothers_are_not_taken_for_subjects(counts):
    with pytest.warns(rx.RankICCWarning, match="cells count 70 subjects") as caught:
        rx.agreement(CROSS_TABLE, counts=counts, ci=None)
    assert len(caught) == 1
    rx.agreement([[4, 1, 0], [0, 5, 0], [0, 0, 5]], counts=True, ci=None)


def test_the_rows_of_a_frequency_table_are_not_taken_for_subjects():
    pairs = np.array(list(np.ndindex(3, 3)))
    grades = pl.DataFrame(np.array(["a", "b", "c"])[pairs]).cast(pl.Enum(["a", "b", "c"]))
    for table in (pairs, np.tile(pairs, (2, 1)), grades):
        (message,) = messages(table)
        assert "All 9 combinations" in message
    result = rx.agreement(np.repeat(pairs, CROSS_TABLE.ravel(), axis=0))
    assert result.exact_agreement == pytest.approx(47 / 70)


def test_ratings_are_not_taken_for_counts(tmp_path, capsys):
    rng = np.random.default_rng(0)
    table = 1 + np.searchsorted([-1, -0.3, 0.3, 1], draw_table(Design(20, 3, 0.7), rng))
    with pytest.warns(rx.RankICCWarning, match="leave out counts=True"):
        rx.agreement(table, counts=True)
    pl.DataFrame(table, ["a", "b", "c"]).write_csv(path := tmp_path / "ratings.csv")
    main(["agreement", str(path), "--counts", "--value", "a", "b", "c"])
    assert "give --wide in place of --counts" in capsys.readouterr().err
    for _ in range(50):  # Raters who guess, in unequal numbers.
        guesses = rng.multinomial(rng.integers(2, 9, 20), [0.6, 0.3, 0.1])
        rx.agreement(guesses, counts=True, ci=None)


def test_a_column_of_names_among_the_raters_is_pointed_out():
    frame = pl.DataFrame({"slide": ["x", "y", "z"], "a": [1, 2, 3], "b": [1, 3, 2]})
    with pytest.raises(TypeError, match=r"name the raters without them.*'slide'"):
        rx.agreement(frame)


def test_the_command_prints_a_limit_of_minus_infinity(tmp_path, capsys):
    (path := tmp_path / "ratings.csv").write_text("a,b,c\n1,4,2\n2,1,5\n5,2,3\n3,5,4\n")
    main(["agreement", str(path), "--wide", "--value", "a", "b", "c"])
    assert "-inf to " in capsys.readouterr().out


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
