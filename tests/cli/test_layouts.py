"""Headers, ids, summaries and counts in tables as people lay them out."""

import itertools
import re
import shlex

import numpy as np
import polars as pl
import pytest

import rankicc_xp as rx
from tests.cli.running import (
    EPILEPSY,
    FILES,
    GRADES,
    HEADER,
    ROWS,
    WIDE,
    command,
    estimate,
    expected,
    lines,
    numbers_of,
    with_cell,
)

SCORES = "--value score --cluster clinic"
VISITS = ("--wide", "--value", "visit*")
WIDE_HEADER, *WIDE_ROWS = WIDE.drop("treatment", "age").write_csv().splitlines()


def case(name, flags, *more):
    return estimate(FILES / name, *shlex.split(flags), *more)


@pytest.mark.parametrize(
    ("name", "flags", "right"),
    [
        ("two_row_header.csv", "--wide --value rater*", 0.2567),
        ("two_row_header.xlsx", "--wide --value 'Rater A' 'Rater B'", 0.2567),
        ("two_row_header.xlsx", "--wide --value rater* --cluster subject", 0.2567),
        ("raters_in_columns.csv", "--wide --value A..C", 0.8760),
        ("raters_in_rows.csv", "--wide --value i* --transpose", 0.8760),
        ("events_of_n.csv", "--value events --cluster site --trials n --ci auto", 0.0242),
        ("last_average.csv", SCORES, 0.4857),
        ("lab_total.csv", SCORES, 0.4857),
        ("title_rater.csv", "--wide --value rater*", 0.8881),
        ("title_rater.xlsx", "--wide --value rater*", 0.8881),
        ("codepage1252.xls", SCORES, 0.4857),
        ("rnames.txt", SCORES, 0.4857),
        ("rnames_text.txt", SCORES, 0.4857),
        ("scores.jsonl", SCORES, 0.4857),
        ("stray_XFD1048576.xlsx", SCORES, 0.4857),
        ("stray_XFD5000.xlsx", SCORES, 0.4857),
        ("stray_other_sheet.xlsx", SCORES, 0.4857),
    ],
)
def test_a_file_gives_its_right_value_without_a_warning(name, flags, right):
    run = case(name, flags)
    assert run.estimate == right
    assert "warning" not in run.err


@pytest.mark.parametrize(
    ("name", "flags", "flag", "right"),
    [
        ("qualtrics.csv", "--value Q1 --cluster site", "--skip-rows", 0.4857),
        ("raters_in_columns.csv", "--wide --value *", "--cluster", 0.8760),
        ("two_row_header.csv", "--wide --value rater* --header-row 1", "--skip-rows", 0.2567),
        ("two_row_header.xlsx", "--wide --value rater* --header-row 1", "--skip-rows", 0.2567),
    ],
)
def test_advice_works_the_first_time(name, flags, flag, right):
    settled = case(name, flags, *case(name, flags).advice(flag))
    assert settled.estimate == right
    assert "warning" not in settled.err


@pytest.mark.parametrize("flag", ["--missing", "--skip-rows"])
def test_advice_covers_every_bad_cell_at_once(saved, flag):
    path = saved(with_cell("lost", row=40, frame=with_cell("<5", row=9, frame=with_cell("<5"))))
    run = estimate(path, *estimate(path).advice(flag))
    assert run.numbers == expected(EPILEPSY.filter(~pl.int_range(pl.len()).is_in([1, 7, 38])))


def test_advice_for_a_column_that_is_no_outcome_names_it(saved):
    path, flags = saved(with_cell("old", column="age")), ("--weight-column", "age")
    assert estimate(path, *flags, *estimate(path, *flags).advice("--missing")).numbers[4] == 235


def test_a_cell_with_a_comma_is_not_offered_as_a_code(saved):
    assert "--missing" not in estimate(saved(with_cell("1,2,3"))).error


def test_header_rows_above_categories_are_skipped_together(saved):
    path = saved(GRADES.select("patient", "grade").write_csv().replace("\n", "\nWho,How\na,b\n", 1))
    flags = ("--value", "grade", "--cluster", "patient", "--order", "low,medium,high")
    run = estimate(path, *flags, *estimate(path, *flags).advice("--skip-rows"))
    assert run.numbers == expected(GRADES, "rank")


@pytest.mark.parametrize(
    "header",
    [
        (WIDE_HEADER, ",2019,2020,2021,2022"),
        ("patient,visit,visit,visit,visit", "0,1,2,3,4"),
        ("patient,visit A,,visit B,", "0,1,2,1,2"),
        ("patient,visit A,,visit B,", "id,am,pm,am,pm"),
    ],
    ids=["no id", "twins", "merged", "words"],
)
def test_a_row_that_may_be_a_header_is_never_ranked_in_silence(saved, header):
    path = saved(lines(*header, *WIDE_ROWS))
    settled = estimate(path, *VISITS, *estimate(path, *VISITS).advice("--skip-rows"))
    assert settled.numbers == expected()
    assert "warning" not in settled.err


def test_half_of_a_merged_name_is_not_read_as_the_whole(saved):
    path = saved(
        lines("patient,seizures,,age", ",before,after,", "1,2,3,30", "1,4,5,30", "2,1,1,9")
    )
    assert "2 columns are named 'seizures'" in estimate(path).error


def test_a_column_of_remarks_without_a_name_is_not_a_rater(saved):
    rows = [f"{WIDE_ROWS[0]},check", *(f"{row}," for row in WIDE_ROWS[1:])]
    run = estimate(saved(lines(f"{WIDE_HEADER},", *rows)), *VISITS)
    assert run.numbers == expected()
    assert "warning" not in run.err


@pytest.mark.parametrize("title", ["Visits in 1990", "Visits,1990", "Study,Visit counts,,,"])
def test_a_title_that_fits_the_pattern_is_not_the_header(saved, title):
    assert estimate(saved(lines(title, WIDE_HEADER, *WIDE_ROWS)), *VISITS).numbers == expected()


def test_data_that_fit_the_pattern_are_not_the_header(saved):
    path = saved(lines(",r1,r2", "a,right,right", "b,left,left", "c,right,left", "d,left,left"))
    assert estimate(path, "--wide", "--value", "r*", "--order", "left,right").numbers[4:] == [8, 4]


def test_ratings_spelt_like_their_columns_are_not_a_header(saved):
    path = saved(lines("id,A,B", "1,A,B", "2,B,A", "3,A,A", "4,B,B"))
    assert estimate(path, "--wide", "--value", "A", "B", "--order", "A,B").numbers[4:] == [8, 4]


@pytest.mark.parametrize("word", ["Average", "Total", "Mean"])
@pytest.mark.parametrize("wide", [False, True])
def test_a_word_in_a_column_that_is_not_used_drops_no_row(saved, word, wide):
    frame = WIDE if wide else EPILEPSY
    grades = pl.Series("grade", ["Good", "Poor"] * 118)[: len(frame) - 1].extend_constant(word, 1)
    assert estimate(saved(frame.select(grades, pl.all())), *VISITS * wide).numbers == expected()


def test_a_total_without_an_id_is_left_out_whichever_column_says_so(saved):
    text = WIDE.select("treatment", "patient", "^visit.*$").write_csv() + "Total,,528,493,496,431\n"
    assert estimate(saved(text), *VISITS).numbers == expected()


def test_a_subtotal_of_a_group_in_another_column_draws_a_warning(saved):
    path = saved(lines(HEADER, *ROWS[:112], "28,,placebo Total,,961", *ROWS[112:]))
    assert estimate(path, *estimate(path).advice("--skip-rows")).numbers == expected()


@pytest.mark.parametrize(
    "ids",
    [pl.col("patient"), 1000 + (7 * pl.col("patient")) % 59, pl.format("P{}", "patient")],
    ids=["rising", "shuffled", "text"],
)
def test_an_id_caught_by_a_pattern_is_named(saved, ids):
    path, flags = saved(WIDE.select(ids.alias("who"), "^visit.*$")), ("--wide", "--value", "*")
    assert estimate(path, *flags, *estimate(path, *flags).advice("--cluster")).numbers == expected()


def test_a_column_of_sums_caught_by_a_pattern_is_named(saved):
    path = saved(WIDE.select("^visit.*$", Total=pl.sum_horizontal("^visit.*$")))
    assert estimate(path, "--wide", "--value", "*").advice("--value")[1:] == ["visit1..visit4"]


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("sum", [pl.sum_horizontal("^visit.*$")]),
        ("mean", [pl.mean_horizontal("^visit.*$").round(1), pl.max_horizontal("^visit.*$")]),
        ("mean", [(10 * pl.mean_horizontal("^visit.*$") + 0.5).floor() / 10]),
        ("difference", [pl.col("visit1") - pl.col("visit4")]),
        ("difference", [pl.col("visit4") - pl.col("visit1")]),
        ("standard deviation", [pl.concat_list("^visit.*$").list.std().round(2)]),
    ],
)
def test_a_computed_column_of_any_name_is_named(saved, formula, columns):
    path = saved(WIDE.select("^visit.*$", **dict(zip("xy", columns, strict=False))))
    run = estimate(path, "--wide", "--value", "*")
    assert f"column 'x' was taken as values, but is the {formula} of" in run.err
    assert estimate(path, "--wide", *run.advice("--value")).numbers == expected()


def test_raters_who_agree_are_no_computed_columns_or_counts(saved):
    rng = np.random.default_rng(0)
    for n, k, noise in itertools.product([5, 15, 60], [2, 3, 5], [0.1, 0.5, 1]):
        grades = (rng.normal(2, 1, (n, 1)) + rng.normal(0, noise, (n, k))).round().clip(0, 4)
        run = estimate(saved(pl.DataFrame(grades)), "--wide", "--value", "*")
        assert not re.search("columns before it|result is wrong", run.err)


def test_a_cross_tabulation_draws_a_warning(saved):
    square = saved(lines("A,low,mid,high", "low,22,5,0", "mid,4,15,6", "high,,3,11"))
    for layout in ("--wide", "--counts"):
        run = command("agreement", square, layout, "--value", "low..high")
        assert "counts one rater's grades against another's" in run.err
    cells = [f"{a},{b},{9 - 4 * abs(a - b)}" for a in range(5) for b in range(5)]
    for rows in (cells, [row for row in cells if "-" not in row]):
        run = estimate(saved(lines("a,b,n", *rows)), "--wide", "--value", "a", "b")
        assert "if another column counts the subjects" in run.err


@pytest.mark.parametrize("times", [2, 3])
def test_repeated_rows_draw_a_warning(saved, times):
    assert f"comes in sets of {times} rows" in estimate(saved(lines(HEADER, *ROWS * times))).err


def test_perfect_agreement_is_not_taken_for_repeated_rows(saved):
    assert "sets of" not in estimate(saved(EPILEPSY), "--value", "age", "--cluster", "patient").err


def test_a_table_transposed_by_mistake_draws_a_hint(saved):
    assert "leave out --transpose" in estimate(saved(WIDE), *VISITS, "--transpose").err


def test_two_clusters_are_not_sent_to_an_interval_that_needs_three(saved):
    run = command("estimate", saved(EPILEPSY), "--value", "seizures", "--cluster", "treatment")
    assert "with 2 clusters, no interval can be trusted" in run.err
    assert "--ci auto" not in run.err


def test_ranks_sorted_by_the_first_rater_are_no_id(saved):
    path = saved(lines("rater1,rater2", "1,2", "2,1", "3,3", "4,5", "5,4"))
    assert "warning" not in estimate(path, "--wide", "--value", "*").err


@pytest.mark.parametrize("delimiter", ["\t", " ", ";", ","])
@pytest.mark.parametrize("quote", ["", '"'])
def test_the_row_names_of_r_are_passed_over(saved, delimiter, quote):
    rows = EPILEPSY.select("patient", "treatment", "seizures").write_csv().splitlines()
    if delimiter == "," and not quote:
        rows = [rows[0], *(f"P{row}" for row in rows[1:])]
    named = (f"{quote}{number}{quote},{row}" for number, row in enumerate(rows[1:], 1))
    assert estimate(saved(lines(rows[0], *named).replace(",", delimiter))).numbers == expected()


@pytest.mark.parametrize("rows", [("1,2,5", "2,3,5"), ("Roe,Jo,2", "Poe,Al,3")])
def test_a_cell_split_by_a_comma_is_not_taken_for_row_names(saved, rows):
    assert "row 2 has 3 cells" in estimate(saved(lines("patient,seizures", *rows))).error


def test_raters_in_rows_draw_a_hint(saved):
    assert "--transpose" in case("raters_in_rows.csv", "--wide --value i*").err
    assert "--transpose" not in case("raters_in_columns.csv", "--wide --value A..C").err
    assert "--transpose" in estimate(saved(WIDE.rename({"patient": "Judge"})), *VISITS).err


def test_a_transposed_table_gives_the_long_result(saved, tmp_path):
    gapped = EPILEPSY[1:]
    table = gapped.pivot("patient", index="period", values="seizures")
    table.write_parquet(tmp_path / "table")
    for path in (saved(table), tmp_path / "table"):
        run = estimate(path, "--wide", "--transpose", "--value", "#2..#60")
        assert run.numbers == expected(gapped)


def test_the_raters_of_a_transposed_table_are_not_a_subject():
    flags = "--wide --transpose --value"
    advice = case("raters_in_rows.csv", flags, "*").advice("--value")
    assert case("raters_in_rows.csv", flags, *advice[1:]).estimate == 0.8760
    assert "the subjects' columns" in case("raters_in_rows.csv", flags, "A", "B").error
    assert (
        "leave out 'rater'" in case("raters_in_rows.csv", flags, "i*", "--cluster", "rater").error
    )
    assert "add --wide" in case("last_average.csv", SCORES, "--transpose").error


def test_counts_given_as_frequencies_point_to_trials():
    run = case("events_of_n.csv", "--value events --cluster site --frequency n")
    assert "warning: each cluster has one row" in run.err
    assert "--trials" in run.err


@pytest.mark.parametrize("flags", [(), ("--weights", "clusters"), ("--by", "treatment")])
def test_events_out_of_n_give_the_result_of_their_rows(saved, flags):
    rows = EPILEPSY.with_columns(pl.col("seizures") > 4)
    counts = rows.group_by("patient", "treatment").agg(pl.sum("seizures"), n=pl.len())
    found = estimate(saved(counts, "counts.csv"), "--trials", "n", *flags).records
    for record, long in zip(found, estimate(saved(rows), *flags).records, strict=True):
        assert numbers_of(record) == pytest.approx(numbers_of(long))


def test_a_frequency_repeats_a_row_of_trials(saved):
    path = saved("patient,seizures,n,times\n1,1,5,2\n2,4,4,1\n3,0,3,3\n4,0,0,1\n")
    totals = saved("patient,seizures,n\n1,2,10\n2,4,4\n3,0,9\n", "totals.csv")
    run = estimate(path, "--trials", "n", "--frequency", "times")
    assert run.numbers == pytest.approx(estimate(totals, "--trials", "n").numbers)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--trials period", "'5' in row 2 of column 'seizures'"),
        ("--trials treatment", "--trials needs whole numbers"),
        ("--trials age --value period seizures --cluster patient", "one --value column"),
        ("--trials age --value period seizures --wide", "--wide"),
    ],
)
def test_trials_that_cannot_be_are_refused(saved, flags, message):
    assert message in estimate(saved(EPILEPSY), *flags.split()).error


def test_very_many_outcomes_are_each_read_in_their_own_way(saved):
    numbers = np.random.default_rng(0).integers(0, 3, (12, 150)).astype(float)
    numbers[0, :20] = numbers[5, 149] = np.nan
    frame = pl.from_numpy(numbers, [f"v{at}" for at in range(150)]).fill_nan(None)
    frame = frame.with_columns(
        pl.col("v70", "v71").replace_strict([0, 1, 2], ["low", "mid", "high"]),
        pl.col("v100").replace_strict([0, 1, 2], ["2020-01-09", "2020-01-10", "2020-02-01"]),
        pl.col("v149").fill_null(7),
        unit=np.arange(12) // 3,
    )
    flags = ("--value", "v*", "--cluster", "unit", "--order", "low,mid,high", "--missing", "v149=7")
    run = estimate(saved(frame), *flags)
    right = rx.rank_icc(numbers, frame["unit"], nan_policy="omit", ci=None).estimate
    assert [record["estimate"] for record in run.records] == pytest.approx(right)
    assert "left out 11 missing values of 11 other outcomes" in run.err
    invalid = saved(with_cell("?!", column="v33", frame=frame))
    assert "'?!' in row 3 of column 'v33'" in estimate(invalid, *flags).error


COUNTS = "--value k --trials n --cluster w"


def test_a_total_of_any_name_among_counts_draws_a_warning():
    run = case("all_row.csv", COUNTS)
    assert "'All' in 'w' (row 7) holds the sums of the others" in run.err
    settled = case("all_row.csv", COUNTS, *run.advice("--skip-rows"))
    assert (settled.estimate, "warning" in settled.err) == (0.0576, False)


def test_subtotals_among_frequencies_draw_a_warning(saved):
    rows = EPILEPSY.with_columns(pl.col("patient").cast(pl.String), pl.col("seizures") > 4)
    keys = ["treatment", "patient", "seizures"]
    counts = pl.concat([rows.with_columns(patient=pl.lit("alle")), rows]).group_by(keys).len("n")
    path = saved(counts.sort(pl.col("patient") != "alle", *keys))
    flags = ("--frequency", "n", "--by", "treatment")
    run = estimate(path, *flags, *estimate(path, *flags).advice("--skip-rows"))
    assert [record["n_obs"] for record in run.records] == [112, 124]
    assert "sums" not in run.err


def test_a_large_cluster_is_no_total(saved):
    path = saved((FILES / "all_row.csv").read_text().replace("85", "84"))
    assert "sums" not in estimate(path, *COUNTS.split()).err


@pytest.mark.parametrize("row", ["A,12%,100", "A,12,$100"])
def test_a_percentage_is_no_count(saved, row):
    path = saved(lines("w,k,n", row, row.replace("A", "B")))
    assert "--trials needs counts" in estimate(path, *COUNTS.split()).error


@pytest.mark.parametrize(
    ("name", "flags", "n_obs"),
    [("twin.csv", "--transpose --value 'How sure*'", 48), ("false_mean.csv", "--value a b", 40)],
)
def test_good_rows_draw_no_advice_to_skip_them(name, flags, n_obs):
    run = case(name, flags, "--wide")
    assert run.numbers[4] == n_obs
    assert "--skip-rows" not in run.err


@pytest.mark.parametrize("first", ["2.5,3.5", "4,2", "3,3", "3,NA"])
def test_ratings_below_twin_names_are_no_header(saved, first):
    path = saved(lines("id,score,score", f"1,{first}", "2,1,2", "3,5,4", "4,3,3"))
    assert "--skip-rows" not in estimate(path, "--wide", "--value", "score").err


def test_the_advice_below_a_mean_skips_only_statistics(saved):
    foot = ["60,8.95,8.36,8.41,7.31", "61,3,4,2,5", "62,102,65,76,63"]
    run = estimate(saved(lines(WIDE_HEADER, *WIDE_ROWS, *foot)), *VISITS)
    assert run.advice("--skip-rows") == ["--skip-rows", "61,63"]
