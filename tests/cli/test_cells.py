"""Numbers, dates, categories, missing values and labels are read as their writer meant."""

import shlex
from datetime import datetime, timedelta

import polars as pl
import pytest

import rankicc_xp as rx
from tests.cli.running import (
    EPILEPSY,
    GRADES,
    PASTES_FILE,
    estimate,
    expected,
    respelt,
    with_cell,
    without_rows,
)

SWAP_MARKS = str.maketrans(",.", ".,")
GRADE = ("--value", "grade", "--cluster", "patient")

# Each is increasing in the count of seizures, so the ranks are those of the clean file.
NUMBERS = {
    "decimal commas": (";", lambda n: f"{n / 8}".replace(".", ",")),
    "quoted decimal commas": (",", lambda n: f"{n / 4}".replace(".", ",")),
    "decimal points between semicolons": (";", lambda n: f"{n / 8}"),
    "three decimals": ("\t", lambda n: f"{1 + n / 8:.3f}"),
    "thousands commas": (",", lambda n: f"{n * 251:,}"),
    "thousands commas and decimals": ("\t", lambda n: f"{n * 251.5 - 2000:,.2f}"),
    "thousands points and decimals": (";", lambda n: f"{n * 251.5:,.2f}".translate(SWAP_MARKS)),
    "millions with points": (";", lambda n: f"{n * 25_100:,}".replace(",", ".")),
    "thousands spaces": (";", lambda n: f"{n * 251:,}".replace(",", " ")),
    "narrow spaces": (";", lambda n: f"{n * 251:,}".replace(",", "\u202f")),
    "apostrophes": (";", lambda n: f"{n * 251:,}".replace(",", "\u2019")),
    "lakhs": (",", lambda n: f"{n},00,000" if n else "0"),
    "exponents": (",", lambda n: f"{n * 1e-30:.4E}"),
    "exponents with commas": (";", lambda n: f"{n * 1e-30:.4E}".replace(".", ",")),
    "signs": (",", lambda n: f"{n - 5:+}".replace("-", "\u2212")),
    "per cent": (";", lambda n: f"{n},5 %"),
    "currency": (",", lambda n: f"{'-' * (n < 5)}${abs(n - 5) * 251:,}"),
    "full-width digits": (",", lambda n: "".join(chr(0xFEE0 + ord(digit)) for digit in str(n))),
    "infinity": (",", lambda n: {0: "-Inf", 102: "Inf"}.get(n, str(n))),
    "integers beyond doubles": (",", lambda n: str(2**60 + n)),
    "integers beyond 64 bits": (",", lambda n: str(2**64 + n)),
    "long integers with thousands": (",", lambda n: f"{2**60 + n:,}"),
    "hours and minutes": (",", lambda n: f"{n * 20 // 60}:{n * 20 % 60:02}"),
    "twelve-hour clock": (",", lambda n: f"{datetime.min + timedelta(minutes=13 * n):%I:%M %p}"),
    "hours to seconds": (",", lambda n: f"{n // 4}:{n % 4:02}:07.5"),
}


@pytest.mark.parametrize("form", NUMBERS)
def test_numbers_are_read_however_they_are_written(saved, form):
    delimiter, spell = NUMBERS[form]
    assert estimate(saved(respelt(spell), separator=delimiter)).numbers == expected()


@pytest.mark.parametrize(("separator", "decimal"), [(".", "comma"), (",", "point")])
def test_a_mark_that_could_be_either_names_the_flag(saved, separator, decimal):
    path = saved(respelt(lambda n: f"{n * 251:,}".replace(",", separator)), separator=";")
    assert f"'1{separator}255' in row 2" in estimate(path).error
    assert "--decimal" in estimate(path).error
    assert estimate(path, "--decimal", decimal).numbers == expected()


def test_points_that_may_separate_thousands_between_commas_draw_a_warning(saved):
    path = saved(respelt(lambda n: f"{n * 251:,}".replace(",", ".")))
    assert "'1.255' in row 2" in estimate(path).err
    settled = estimate(path, "--decimal", "comma")
    assert settled.numbers == expected()
    assert settled.err == ""
    assert estimate(saved(respelt(lambda n: f"{1 + n / 8:.3f}"))).err == ""


def test_commas_taken_as_thousands_are_reported(saved):
    run = estimate(saved(respelt(lambda n: f"{n * 251:,}")))
    assert "read as thousands" in run.err


@pytest.mark.parametrize(
    ("mark", "slip", "name"), [(".", "1,250", "point"), (",", "1.250", "comma")]
)
def test_a_thousand_that_may_be_a_slip_of_the_mark_draws_a_warning(saved, mark, slip, name):
    path = saved(with_cell(slip, frame=respelt(lambda n: f"{n}{mark}5")), separator=";")
    assert f"'{slip}' in row 3 of column 'seizures' was read as 1250" in estimate(path).err
    confirmed = estimate(path, "--decimal", name)
    assert confirmed.numbers == expected(with_cell("1250").cast({"seizures": int}))
    assert confirmed.err == ""


def test_a_decimal_comma_far_down_the_file_is_still_seen(saved):
    long = pl.concat([EPILEPSY] * 6)
    path = saved(with_cell("2,5", row=1400, frame=long), separator=";")
    clean = with_cell("2.5", row=1400, frame=long).cast({"seizures": pl.Float64})
    assert estimate(path).numbers == expected(clean)


def test_mixed_decimal_marks_are_refused(saved):
    frame = with_cell("2,5", frame=respelt(lambda n: f"{n}.5"))
    assert "'2,5' in row 3" in estimate(saved(frame, separator=";")).error


def test_the_wrong_decimal_flag_is_refused(saved):
    path = saved(respelt(lambda n: f"{n},5"), separator=";")
    assert "--decimal" in estimate(path, "--decimal", "point").error


@pytest.mark.parametrize(
    "cell", ["<5", ">100", "5 mg", "1-2", "5%", "10²", "1½", "1 2", "1,2,3", "(4)", "O", "01-Feb"]
)
def test_a_cell_that_is_no_number_is_reported_with_its_row(saved, cell):
    path = saved(with_cell(cell, row=12))
    assert f"'{cell}' in row 12 of column 'seizures'" in estimate(path).error


def test_a_censored_cell_can_be_left_out_as_its_message_says(saved):
    path = saved(with_cell("<5", row=12))
    assert "--missing '<5'" in estimate(path).error
    assert estimate(path, "--missing", "<5").numbers == expected(without_rows(12))


def test_a_column_that_is_mostly_censored_is_not_taken_for_categories(saved):
    error = estimate(saved(respelt(lambda n: "<9" if n < 9 else str(n)))).error
    assert "'<9' in row 2" in error
    assert "beyond the limit" in error


def test_dates_in_an_unknown_form_name_the_flag(saved):
    path = saved(respelt(lambda n: f"{2000 + n // 12}-{n % 12 + 1:02}"))
    assert "--date-format" in estimate(path).error
    assert estimate(path, "--date-format", "%Y-%m").numbers == expected()


def dated(form, step=timedelta(days=5)):
    return respelt(lambda n: (datetime(2023, 11, 28, 9) + n * step).strftime(form))


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%d %b %Y", "%B %d, %Y"],
)
def test_dates_are_ranked_in_time(saved, form):
    assert estimate(saved(dated(form))).numbers == expected()


@pytest.mark.parametrize(
    "form", ["%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%SZ"]
)
def test_times_of_day_count_too(saved, form):
    assert estimate(saved(dated(form, timedelta(hours=1)))).numbers == expected()


def test_time_zones_are_allowed_for(saved):
    def spell(n):
        offset = 5 * (n % 2)
        return (
            f"{datetime(2024, 1, 1) + timedelta(hours=n + offset):%Y-%m-%dT%H:%M:%S}+0{offset}:00"
        )

    assert estimate(saved(respelt(spell))).numbers == expected()


def test_dates_with_either_part_first_name_the_flag(saved):
    path = saved(respelt(lambda n: f"{n % 12 + 1:02}/{n // 12 + 1:02}/2024"))
    assert "--date-format '%d/%m/%Y' or '%m/%d/%Y'" in estimate(path).error
    assert estimate(path, "--date-format", "%d/%m/%Y").numbers == expected()


def test_two_digit_years_name_the_flag(saved):
    path = saved(dated("%d/%m/%y"))
    assert "--date-format" in estimate(path).error
    assert estimate(path, "--date-format", "%d/%m/%y").numbers == expected()


@pytest.mark.parametrize("cell", ["31/02/2024", "01/02/24", "soon"])
def test_a_bad_date_is_reported_with_its_row(saved, cell):
    assert f"'{cell}' in row 3" in estimate(saved(with_cell(cell, frame=dated("%d/%m/%Y")))).error


def test_true_and_false_are_a_binary_outcome(saved):
    path = saved(respelt(lambda n: "TRUE" if n > 4 else "False"))
    assert estimate(path).numbers == expected(respelt(lambda n: int(n > 4)))


def test_text_is_never_ranked_alphabetically(saved):
    error = estimate(saved(GRADES), *GRADE).error
    assert "'medium', 'low', 'high'" in error
    assert "--order" in error
    assert "ranks do not apply: use Cohen's or Fleiss' kappa" in error
    with pytest.raises(TypeError, match="ranks do not apply: use Cohen's or Fleiss' kappa"):
        rx.agreement("grade", "patient", "period", data=GRADES)


@pytest.mark.parametrize(
    "names", [["no", "some", "yes, it's bad"], ["a, b", "c,d", "e, f, g"], ["0,5", "1,7", "x"]]
)
def test_an_order_split_at_a_category_s_comma_is_written_out_with_quotes(saved, names):
    path = saved(GRADES.with_columns(grade=pl.col("rank").replace_strict([0, 1, 2], names)))
    error = estimate(path, *GRADE, "--order", ",".join(names)).error
    advice = shlex.split(error.partition("double quotes: ")[2])
    assert estimate(path, *GRADE, *advice).numbers == expected(GRADES, "rank")


def test_categories_follow_the_order_in_any_case_or_spacing(saved):
    path = saved(with_cell(" LOW ", column="grade", frame=GRADES))
    run = estimate(path, *GRADE, "--order", "Low, medium,high,unused")
    assert run.numbers == expected(GRADES, "rank")


@pytest.mark.parametrize(
    ("names", "order"),
    [
        (["none", "mild", "severe"], "none,mild,severe"),
        (["-", "+", "++"], "-,+,++"),
        (["<5", "5", "5+"], "<5,5,5+"),
        (["a", "B", "A"], "a,B,A"),
        (["no", "yes, mild", "yes, bad"], 'no,"yes, mild","yes, bad"'),
        (["3", "1", "2"], "3,1,2"),
    ],
)
def test_any_text_can_be_a_category(saved, names, order):
    path = saved(GRADES.with_columns(grade=pl.col("rank").replace_strict([0, 1, 2], names)))
    assert estimate(path, *GRADE, f"--order={order}").numbers == expected(GRADES, "rank")


def test_a_category_outside_the_order_is_reported_with_its_row(saved):
    path = saved(with_cell("meduim", column="grade", frame=GRADES))
    assert "'meduim' in row 3" in estimate(path, *GRADE, "--order", "low,medium,high").error


def test_none_among_categories_must_be_placed_or_declared_missing(saved):
    path = saved(GRADES.with_columns(pl.col("grade").replace("low", "None")))
    assert "'None' in row 3" in estimate(path, *GRADE, "--order", "medium,high").error
    assert estimate(path, *GRADE, "--order", "none,medium,high").numbers == expected(GRADES, "rank")
    without = estimate(path, *GRADE, "--order", "medium,high", "--missing", "None")
    assert without.records[0]["n_obs"] <= (GRADES["rank"] > 0).sum()
    assert without.numbers == expected(GRADES.filter(pl.col("rank") > 0), "rank")


def test_an_order_that_fits_nothing_is_refused(saved):
    assert "--order" in estimate(saved(EPILEPSY), "--order", "low,high").error


def test_each_outcome_takes_the_order_that_fits_it(saved):
    frame = GRADES.with_columns(score=pl.col("rank").replace_strict([0, 1, 2], ["0", "1", "2+"]))
    columns = ("--value", "grade", "score", "seizures", "--cluster", "patient")
    run = estimate(saved(frame), *columns, "--order", "low,medium,high", "--order", "0,1,2+")
    graded = rx.rank_icc("rank", "patient", data=GRADES).estimate
    assert [record["estimate"] for record in run.records] == pytest.approx(
        [graded, graded, 0.6582], abs=5e-5
    )


@pytest.mark.parametrize(
    "cell", ["", " ", "NA", "n/a", "NaN", "NULL", "None", ".", ".a", "-", "?", "#N/A", "#DIV/0!"]
)
def test_the_usual_spellings_of_missing_are_left_out_and_counted(saved, cell):
    run = estimate(saved(with_cell(cell)))
    assert run.numbers == expected(without_rows(3))
    spelt = f"'{cell}'" if cell.strip() else "empty"
    assert run.err == f"rankicc: left out 1 row (row 3): 'seizures' is missing ({spelt})\n"


@pytest.mark.parametrize("codes", [["999", "-9"], ["999,-9"], ["Seizures=999,-9"]])
def test_declared_codes_are_missing_however_the_number_is_written(saved, codes):
    frame = with_cell("999,0", row=9, frame=with_cell("-9"))
    run = estimate(saved(frame, separator=";"), "--missing", *codes)
    assert run.numbers == expected(without_rows(3, 9))
    assert "left out 2 rows" in run.err


def test_a_code_with_a_decimal_comma_is_not_taken_for_two(saved):
    path = saved(with_cell("99,9"), separator=";")
    assert "one code or two" in estimate(path, "--missing", "99,9").error
    assert estimate(path, "--missing", "99.9").numbers == expected(without_rows(3))


def test_a_code_for_the_outcome_does_not_remove_the_patient_with_that_number(saved):
    path = saved(respelt(lambda patient: patient + 990, column="patient"))
    run = estimate(path, "--missing", "999")
    assert run.numbers == expected()
    assert "--missing 'patient=999'" in run.err
    others = EPILEPSY.filter(pl.col("patient") != 9)
    assert estimate(path, "--missing", "patient=999").numbers == expected(others)


def test_a_code_for_an_unknown_column_is_refused(saved):
    assert "'pateint'" in estimate(saved(EPILEPSY), "--missing", "pateint=0").error


@pytest.mark.parametrize("code", ["999", "-99", "-9"])
def test_an_undeclared_code_draws_a_warning(saved, code):
    assert f"--missing {code}" in estimate(saved(with_cell(code))).err


@pytest.mark.parametrize("code", ["77", "88", "98", "997", "8888", "-8", "-88"])
def test_a_code_that_is_not_all_nines_draws_a_warning_beside_a_declared_one(saved, code):
    path = saved(with_cell(code, row=9, frame=with_cell("999", frame=respelt(lambda n: n % 5))))
    assert estimate(path, "--missing", "999").err.count(f"--missing {code}\n") == 1


def test_negative_codes_may_be_listed_with_commas(saved):
    path = saved(with_cell("-98", row=9, frame=with_cell("-99")))
    assert estimate(path, "--missing", "-99,-98").numbers == expected(without_rows(3, 9))


def test_a_family_of_undeclared_codes_draws_one_warning(saved):
    path = saved(with_cell("888", row=9, frame=with_cell("998", row=5, frame=with_cell("999"))))
    assert estimate(path).err.endswith("--missing 888 998 999\n")
    assert estimate(path, "--keep", "999").err == ""


@pytest.mark.parametrize("label", ["999", "None", "Unknown"])
def test_a_cluster_that_may_mean_no_cluster_draws_a_warning(saved, label):
    path = saved(relabelled(label, label))
    assert f"--missing 'patient={label}'" in estimate(path).err
    others = EPILEPSY.filter(pl.col("patient") > 2)
    assert estimate(path, "--missing", f"patient={label}").numbers == expected(others)
    assert estimate(path, "--keep", label).err == ""


def test_a_99_among_its_like_draws_none(saved):
    assert estimate(saved(respelt(lambda n: min(n, 99)))).err == ""


def test_rows_left_out_are_counted_by_reason(saved):
    frame = with_cell(
        "", row=20, column="patient", frame=with_cell("NA", row=9, frame=with_cell(""))
    )
    run = estimate(saved(frame.write_csv() + ",,,,\n"))
    assert run.numbers == expected(without_rows(3, 9, 20))
    assert run.err.splitlines() == [
        "rankicc: left out 1 row (row 238): empty",
        "rankicc: left out 1 row (row 20): 'patient' is missing (empty)",
        "rankicc: left out 2 rows (rows 3, 9): 'seizures' is missing (empty, 'NA')",
    ]


def relabelled(first, second):
    return respelt(
        lambda patient: {1: first, 2: second}.get(patient, str(patient)), column="patient"
    )


@pytest.mark.parametrize(
    ("first", "second", "warning"),
    [
        ("007", "07", "one number written in different ways"),
        ("1.10", "1.1", "one number written in different ways"),
        ("1e2", "100", "one number written in different ways"),
        ("+70", "70", "one number written in different ways"),
        ("ab", "AB", "differ only in letter case, such as 'AB', 'ab'"),
        ("O'Neil", "O\u2019Neil", "differ only in accents, punctuation or padding"),
        ("Zoe", "Zoë", "differ only in accents, punctuation or padding"),
        ("P-07", "P7", "differ only in accents, punctuation or padding"),
        ("1.23457E+15", "x", "rounded long ids"),
    ],
)
def test_labels_that_look_alike_stay_apart_with_a_warning(saved, first, second, warning):
    run = estimate(saved(relabelled(first, second)))
    assert run.numbers == expected()
    assert warning in run.err


@pytest.mark.parametrize("large", [2**53, 2**63, 10**30])
def test_long_ids_stay_apart(saved, large):
    run = estimate(saved(relabelled(str(large), str(large + 1))))
    assert run.numbers == expected()
    assert run.err == ""


@pytest.mark.parametrize("stray", [" Zoë B", "Zoë\u00a0B", "Zoë  B\u200b", "Zoe\u0308 B"])
def test_invisible_differences_do_not_split_a_cluster(saved, stray):
    frame = with_cell(stray, column="patient", frame=relabelled("Zoë B", "2"))
    assert estimate(saved(frame)).numbers == expected()


def test_a_label_spelt_like_missing_can_be_kept(saved):
    path = saved(relabelled("NA", "None"))
    run = estimate(path)
    assert run.numbers == expected(without_rows(2, 3, 4, 5))
    assert "--keep" in run.err
    assert estimate(path, "--keep", "NA").numbers == expected()


def test_labels_written_once_name_the_flag_that_fills_them_down(saved):
    once = rx.datasets.pastes().with_columns(
        batch=pl.when(pl.col("batch").is_first_distinct()).then("batch"),
        cask=pl.when(pl.struct("batch", "cask").is_first_distinct()).then("cask"),
    )
    columns = ("--value", "strength", "--cluster", "batch", "cask")
    assert "--fill-down" in estimate(saved(once), *columns).error
    filled = estimate(saved(once), *columns, "--fill-down")
    assert filled.records == estimate(PASTES_FILE, *columns).records


def test_filling_down_stops_at_the_next_outer_unit(saved):
    frame = with_cell(None, row=8, column="cask", frame=rx.datasets.pastes())
    run = estimate(saved(frame), "--value", "strength", "--cluster", "batch", "cask", "--fill-down")
    assert "(row 8): 'cask' is missing" in run.err


@pytest.mark.parametrize(
    "text",
    [
        EPILEPSY.write_csv(),
        EPILEPSY.cast({"patient": pl.Float64}).write_csv(),
        EPILEPSY.write_csv().replace(",", " ,") + "A footnote\n",
    ],
    ids=["plain", "with .0", "footnote"],
)
def test_a_seed_draws_the_same_clusters_as_in_python(saved, text):
    run = estimate(saved(text), "--bootstrap", "49", "--seed", "1")
    assert run.numbers == expected(function=rx.bootstrap, n_resamples=49, rng=1)


@pytest.mark.parametrize("label", ["<b>P1</b>&nbsp;", "**P1**", "`P1`", "\x1b[32mP1\x1b[0m"])
def test_a_label_with_markup_left_in_it_draws_a_warning(saved, label):
    frame = with_cell(label, column="patient", frame=respelt("P{}".format, column="patient"))
    assert "labels that differ only in markup" in estimate(saved(frame)).err


@pytest.mark.parametrize("cell", ["(5.1)", "5.1-"])
def test_negatives_as_accountants_write_them_draw_no_advice_to_drop_them(saved, cell):
    error = estimate(saved(with_cell(cell))).error
    assert "write the minus sign first" in error
    assert "leave" not in error
