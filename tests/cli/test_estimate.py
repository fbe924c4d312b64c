"""The flags of ``rankicc estimate`` reach the library, and its results reach the user."""

import csv
import io
import sys

import polars as pl
import pytest

import rankicc_xp as rx
from tests.cli.running import (
    EPILEPSY,
    EPILEPSY_FILE,
    GRADES,
    PASTES_FILE,
    SEIZURES,
    WIDE,
    command,
    estimate,
    expected,
    numbers_of,
    with_cell,
    without_rows,
)

VISITS = ("--wide", "--value", "visit1", "visit2", "visit3", "visit4")
NESTED = ("--value", "strength", "--cluster", "batch", "cask")
UNEVEN = without_rows(2, 3, 9, 30, 31, 50)


def test_json_has_one_object_for_each_outcome_and_level():
    cask, batch = sorted(estimate(PASTES_FILE, *NESTED).records, key=lambda r: -r["estimate"])
    assert list(batch) == [
        *("outcome", "level", "estimate", "standard_error"),
        *("ci_low", "ci_high", "n_obs", "n_clusters"),
    ]
    assert (batch["outcome"], batch["level"], batch["n_clusters"]) == ("strength", "batch", 10)
    assert (cask["level"], cask["n_obs"], cask["n_clusters"]) == ("cask", 60, 30)
    assert [batch["estimate"], cask["estimate"]] == pytest.approx([0.1181, 0.9099], abs=5e-5)


def test_csv_output_holds_the_numbers_in_full():
    (row,) = csv.DictReader(
        io.StringIO(command("estimate", EPILEPSY_FILE, *SEIZURES, "--format", "csv").out)
    )
    assert [float(number) for number in numbers_of(row)] == expected()


@pytest.mark.parametrize(
    "flags",
    [[], ["--ci", "jackknife"], ["--ci", "auto"], ["--bootstrap", "99"], ["--by", "treatment"]],
)
def test_the_table_fits_80_columns(flags):
    run = command("estimate", EPILEPSY_FILE, *SEIZURES, *flags)
    assert "95% CI" in run.out
    assert max(map(len, (run.out + run.err).splitlines())) <= 80


@pytest.mark.parametrize("flags", [(), ("--ci", "fisher"), ("--bootstrap", 199)])
def test_a_table_of_few_clusters_points_to_auto(saved, flags):
    run = command("estimate", EPILEPSY_FILE, *SEIZURES, *flags)
    assert "0.6582" in run.out
    (hint,) = run.err.splitlines()
    assert hint == "rankicc: with 59 clusters, this interval may be too narrow; try --ci auto"
    for kind in ("jackknife", "auto"):
        assert command("estimate", EPILEPSY_FILE, *SEIZURES, "--ci", kind).err == ""
    many = pl.concat([EPILEPSY, EPILEPSY.with_columns(pl.col("patient") + 59)]).head(400)
    assert command("estimate", saved(many), *SEIZURES, *flags).err == ""


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--weights clusters", {"weights": "clusters"}),
        ("--weights ess", {"weights": "ess"}),
        ("--ci fisher --confidence-level 0.9", {"ci": "fisher", "confidence_level": 0.9}),
        ("--ci jackknife", {"ci": "jackknife"}),
        ("--weight-column age", {"weights": UNEVEN["age"].to_numpy()}),
        ("--frequency period", {"frequency": UNEVEN["period"].to_numpy()}),
        (
            "--bootstrap 99 --seed 7 --ci bca",
            {"function": rx.bootstrap, "n_resamples": 99, "rng": 7, "ci": "bca"},
        ),
    ],
    ids=["clusters", "ess", "fisher", "jackknife", "column", "frequency", "bootstrap"],
)
def test_method_flags_give_the_library_result(saved, flags, options):
    assert estimate(saved(UNEVEN), *flags.split()).numbers == expected(UNEVEN, **options)


def test_the_jackknife_adds_its_corrected_estimate():
    (record,) = estimate(EPILEPSY_FILE, "--ci", "jackknife").records
    result = rx.rank_icc("seizures", "patient", data=EPILEPSY, ci="jackknife")
    assert record["bias_corrected_estimate"] == pytest.approx(result.bias_corrected_estimate)


def test_rare_events_draw_a_warning_and_auto_says_that_it_widened(saved):
    rare = saved(EPILEPSY.with_columns(seizures=(pl.col("seizures") > 25).cast(pl.Int8)))
    assert "Use --ci auto" in command("estimate", rare, *SEIZURES).err
    run = command("estimate", rare, *SEIZURES, "--ci", "auto")
    assert (run.out.count("sparse"), run.err) == (2, "")
    assert estimate(rare, "--ci", "auto").records[0]["ci_method"] == "sparse"
    unclustered = saved(EPILEPSY.with_columns(pl.col("seizures").shuffle(seed=1)))
    assert estimate(unclustered, "--ci", "auto").records[0]["ci_method"] == "jackknife"


def test_no_interval_leaves_its_fields_null():
    assert estimate(EPILEPSY_FILE, "--ci", "none").numbers[1:4] == [None, None, None]


def test_another_backend_gives_the_same_numbers():
    pytest.importorskip("torch")
    assert estimate(EPILEPSY_FILE, "--backend", "torch", "--device", "cpu").numbers == expected()


def test_a_table_of_counts_is_as_good_as_the_rows(saved):
    counts = EPILEPSY.group_by("patient", "seizures").len()
    assert estimate(saved(counts), "--frequency", "len").numbers == expected()


@pytest.mark.parametrize(
    ("flag", "cell"),
    [
        ("--frequency", "1.5"),
        ("--frequency", "-1"),
        ("--weight-column", "-2"),
        ("--weight-column", "inf"),
    ],
)
def test_a_bad_frequency_or_weight_is_reported_with_its_row(saved, flag, cell):
    error = estimate(saved(with_cell(cell, column="age")), flag, "age").error
    assert flag in error
    assert f"'{cell}' in row 3" in error


def test_weights_stay_with_their_rows_when_some_are_left_out(saved):
    path = saved(with_cell("NA", row=9, column="age", frame=with_cell("")))
    kept = without_rows(3, 9)
    assert estimate(path, "--weight-column", "age").numbers == expected(
        kept, weights=kept["age"].to_numpy()
    )


def test_a_weight_is_ambiguous_even_when_its_rank_is_not(saved):
    path = saved(EPILEPSY.with_columns(age=pl.format("{}.000", "age")), separator=";")
    assert "--decimal" in estimate(path, "--frequency", "age").error


def test_each_outcome_loses_only_its_own_missing_rows(saved):
    frame = with_cell("NA", frame=GRADES)
    run = estimate(saved(frame), "--value", "seizures", "rank", "--cluster", "patient")
    seizures, rank = map(numbers_of, run.records)
    assert seizures == expected(without_rows(3))
    assert rank == expected(GRADES, "rank")
    assert run.err.count("\n") == 1
    assert "left out 1 row (row 3) for 'seizures' alone" in run.err
    paired = command(
        "spearman", saved(frame), "--value", "seizures", "rank", "--cluster", "patient"
    )
    assert "left out 1 row (row 3) from the correlations of 'seizures'" in paired.err


def test_a_star_takes_every_column_without_another_role(saved):
    path = saved("A title\n" + EPILEPSY.drop("treatment").write_csv())
    records = estimate(path, "--value", "*", "--cluster", "patient").records
    assert [record["outcome"] for record in records] == ["period", "age", "seizures"]


def test_an_undefined_result_is_null_with_a_warning(saved):
    path = saved(EPILEPSY.with_columns(age=1))
    run = estimate(path, "--value", "age", "seizures", "--cluster", "patient")
    assert run.records[0]["estimate"] is None
    assert numbers_of(run.records[1]) == expected()
    assert run.err.startswith("rankicc: warning: ")
    assert "NaN" not in run.out


def test_warnings_of_the_library_name_no_python_keyword(saved):
    path = saved("patient,seizures\n1,1\n1,9\n1,5\n2,2\n2,8\n3,4\n3,4\n")
    flags = ("--weights", "ess", "--bootstrap", "199", "--seed", "1")
    err = estimate(path, *flags).err
    assert "--weights ess did not converge" in err
    assert "replicates are undefined" in err
    assert not set(err) & set("=_")


def test_groupings_given_innermost_first_are_pointed_out():
    run = estimate(EPILEPSY_FILE, "--value", "seizures", "--cluster", "patient", "treatment")
    assert "looks reversed" in run.err


def test_each_subgroup_gets_the_result_of_its_own_rows():
    records = estimate(
        EPILEPSY_FILE, "--by", "treatment", "--bootstrap", "49", "--seed", "3"
    ).records
    assert [record["group"] for record in records] == ["placebo", "progabide"]
    for record in records:
        rows = EPILEPSY.filter(treatment=record["group"])
        assert numbers_of(record) == expected(rows, function=rx.bootstrap, n_resamples=49, rng=3)


@pytest.mark.parametrize("flags", [[], ["--bootstrap", "19"], ["--ci", "jackknife"]])
def test_a_subgroup_too_small_does_not_stop_the_others(saved, flags):
    run = estimate(saved(with_cell("other", column="treatment")), "--by", "treatment", *flags)
    assert [record["estimate"] is None for record in run.records] == [True, False, False]
    assert "warning: where 'treatment' is 'other': " in run.err


@pytest.mark.parametrize(
    ("flags", "level"),
    [
        (VISITS, "row"),
        ((*VISITS, "--cluster", "patient"), "patient"),
        (("--wide", "--value", "Visit*"), "row"),
    ],
)
def test_a_wide_table_gives_the_long_result(saved, flags, level):
    run = estimate(saved(WIDE), *flags)
    assert run.numbers == expected()
    assert (run.records[0]["outcome"], run.records[0]["level"]) == ("visit1..visit4", level)
    assert "warning" not in run.err


def test_a_wide_pattern_shows_the_columns_that_it_caught(saved):
    run = estimate(saved(WIDE.rename({"age": "visit age"})), "--wide", "--value", "visit*")
    assert "5 columns: 'visit age', 'visit1'" in run.err


def test_a_code_for_one_wide_column_is_not_spread_to_the_others(saved):
    assert "the same --missing" in estimate(saved(WIDE), *VISITS, "--missing", "visit3=0").error


def test_a_wide_table_loses_only_its_missing_cells(saved):
    run = estimate(
        saved(with_cell("999", column="visit3", frame=WIDE)), *VISITS, "--missing", "999"
    )
    assert run.numbers == expected(without_rows(8))
    assert "left out 1 cell (row 3): missing ('999')" in run.err


def test_a_bad_cell_of_a_wide_table_is_reported_with_its_row_and_column(saved):
    path = saved(with_cell("<5", row=7, column="visit3", frame=WIDE))
    assert "'<5' in row 7 of column 'visit3'" in estimate(path, *VISITS).error


def test_wide_categories_share_one_order(saved):
    wide = GRADES.pivot("period", index="patient", values="grade")
    run = estimate(
        saved(wide), "--wide", "--value", "1", "2", "3", "4", "--order", "low,medium,high"
    )
    assert run.numbers == expected(GRADES, "rank")


def test_a_wide_table_can_be_nested(saved):
    wide = (
        rx.datasets.pastes()
        .group_by("batch", "cask")
        .agg(first=pl.first("strength"), second=pl.last("strength"))
    )
    run = estimate(saved(wide), "--wide", "--value", "first", "second", *NESTED[2:])
    for record, long in zip(run.records, estimate(PASTES_FILE, *NESTED).records, strict=True):
        assert numbers_of(record) == pytest.approx(numbers_of(long))
    pooled = estimate(saved(wide), "--wide", "--value", "first", "second", "--cluster", "batch")
    assert "pooled" in pooled.err


def test_a_total_row_of_a_wide_table_is_not_a_subject(saved):
    sums = ",".join(str(total) for total in WIDE.select("^visit.*$").sum().row(0))
    assert estimate(saved(f"{WIDE.write_csv()}Total,,,{sums}\n"), *VISITS).numbers == expected()
    assert "--skip-rows 61" in estimate(saved(f"{WIDE.write_csv()},,,{sums}\n"), *VISITS).err


@pytest.mark.parametrize("caption", ["StDev", "std", "STDEV.S", "Var", "Standard error"])
def test_the_statistics_below_a_wide_table_are_not_subjects(saved, caption):
    path = saved(f"{WIDE.write_csv()}\nAverage,,,9,8,8,7\n{caption},,,15,10,14,10\n")
    assert estimate(path, *VISITS).numbers == expected()


@pytest.mark.parametrize(
    ("foot", "doubt", "rows"),
    [
        ("All patients,,,9,8,8,7\n", "'All patients' looks like a caption (row 61)", "61"),
        ("\n,,,9,8,8,7\n,,,15,10,14,10\n", "give --skip-rows 62-63", "62-63"),
        (
            ",,,8.9,8.4,8.4,7.3\n,,,15,10,14,10\n",
            "mean of the rows above; if so meant, --skip-rows 61-62",
            "61-62",
        ),
    ],
    ids=["caption", "gap", "means"],
)
def test_an_unknown_foot_of_a_wide_table_draws_a_warning(saved, foot, doubt, rows):
    path = saved(WIDE.write_csv() + foot)
    assert doubt in estimate(path, *VISITS).err
    settled = estimate(path, *VISITS, "--skip-rows", rows)
    assert settled.numbers == expected()
    assert "warning" not in settled.err


def test_a_second_header_of_numbers_in_a_wide_table_draws_a_warning(saved):
    path = saved(WIDE.write_csv().replace("\n", "\nweek,,,2,4,6,8\n", 1))
    assert "'week' looks like a caption" in estimate(path, *VISITS, "--cluster", "patient").err


def test_gaps_throughout_a_wide_table_and_names_for_ids_draw_no_warning(saved):
    named = WIDE.with_columns(
        pl.col("patient").cast(str).str.replace_many([*"0123456789"], [*"bcdfghjklp"])
    )
    assert "warning" not in estimate(saved(named, line_terminator="\n\n"), *VISITS).err


def test_a_wide_table_read_as_long_names_the_flag(saved):
    assert "add --wide" in estimate(saved(WIDE), *VISITS[1:], "--cluster", "patient").err


def test_a_subgroup_without_values_is_named(saved):
    path = saved(EPILEPSY.with_columns(pl.when(treatment="placebo").then("seizures")))
    run = estimate(path, "--by", "treatment")
    assert [record["group"] for record in run.records] == ["placebo"]
    assert "no result where 'treatment' is 'progabide'" in run.err


def test_subgroups_that_are_numbers_are_in_their_order(saved):
    dose = (pl.col("patient") % 3).replace_strict([0, 1, 2], ["10", "2.5", "5"])
    run = estimate(saved(EPILEPSY.with_columns(dose=dose)), "--by", "dose")
    assert [record["group"] for record in run.records] == ["2.5", "5", "10"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--value siezures --cluster patient", "did you mean 'seizures'?"),
        ("--value seizures --cluster pat", "did you mean 'patient'?"),
        ("--value y --cluster patient", "'patient', 'period', 'treatment', 'age', 'seizures'"),
        ("--value age,seizures --cluster patient", "spaces, not commas"),
        ("--value seizures --cluster seizures", "named twice"),
        ("--value seizures", "--cluster"),
        ("--value seizures --wide", "two --value columns"),
        ("--value age seizures --wide --trials period", "--trials"),
        ("--confidence-level 95", "0.95"),
        ("--weights cluster", "clusters, ess, combination"),
        ("--weights level5", "--weights"),
        ("--weights obs --weight-column age", "not both"),
        ("--frequency age --frequency period", "--frequency: can be given only once"),
        ("--weights obs --weights ess", "--weights: can be given only once"),
        ("--ci exact", "jackknife"),
        ("--ci bca", "add --bootstrap"),
        ("--ci wald --bootstrap 99", "percentile"),
        ("--bootstrap 0", "at least 2"),
        ("--bootstrap many", "whole number"),
        ("--bootstrap 1000000000000000", "--bootstrap"),
        ("--device gpu", "--device"),
        ("--order low", "two or more"),
        ("--skip-rows 5-2", "row numbers"),
        ("--delimiter ::", "one ASCII character"),
        ("--decimal dot", "point"),
        ("--plot figure.docx", "png"),
        ("--plot no/such/folder/figure.png", "folder"),
    ],
)
def test_a_mistake_in_the_flags_is_named(flags, message):
    assert message in estimate(EPILEPSY_FILE, *flags.split()).error


def test_a_file_that_cannot_be_opened_is_named(tmp_path):
    assert "absent.csv: No such file" in estimate(tmp_path / "absent.csv").error
    assert str(tmp_path) in estimate(tmp_path).error


@pytest.mark.parametrize(
    ("flags", "name", "start"),
    [
        (["--bootstrap", "99"], "figure.png", b"\x89PNG"),
        (["--by", "treatment", "--frequency", "period"], "figure.PDF", b"%PDF"),
        (
            ["--value", "seizures", "age", "--cluster", "treatment", "patient"],
            "figure.svg",
            b"<?xml",
        ),
    ],
)
def test_a_figure_is_written_beside_the_same_result(tmp_path, flags, name, start):
    pytest.importorskip("matplotlib")
    run = estimate(EPILEPSY_FILE, *flags, "--seed", "1", "--plot", tmp_path / name)
    assert run.records == estimate(EPILEPSY_FILE, *flags, "--seed", "1").records
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("flags", "captions"),
    [
        ("--cluster batch", ["percentile", "influence"]),
        ("--cluster batch --bootstrap 19", ["percentile", "replicates", "influence"]),
        ("--cluster batch cask", ["", "percentile", "percentile", "influence", "influence"]),
        ("--cluster cask --by batch", [""]),
    ],
)
def test_the_panels_of_the_figure_suit_the_result(tmp_path, monkeypatch, flags, captions):
    figures = []
    figure_class = pytest.importorskip("matplotlib.figure").Figure
    monkeypatch.setattr(
        figure_class, "savefig", lambda figure, path, **_: (figures.append(figure), path.touch())
    )
    estimate(PASTES_FILE, "--value", "strength", *flags.split(), "--plot", tmp_path / "figure.png")
    assert [ax.get_ylabel().partition(" ")[0] for ax in figures[0].axes] == captions


def test_a_figure_without_matplotlib_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "rankicc-xp[plot]" in estimate(EPILEPSY_FILE, "--plot", tmp_path / "figure.png").error


def test_a_wide_table_of_nothing_but_outcomes_needs_no_labels(saved):
    assert estimate(saved(WIDE.select("^visit.*$")), *VISITS).numbers == expected()


def test_a_wide_table_has_subgroups_too(saved):
    records = estimate(saved(WIDE), *VISITS, "--by", "treatment").records
    assert [numbers_of(record) for record in records] == [
        expected(EPILEPSY.filter(treatment=arm)) for arm in ("placebo", "progabide")
    ]


@pytest.mark.parametrize(
    ("flags", "status"), [("--by period", 0), ("--by perod", 1), ("--no-such-flag", 2)]
)
def test_the_exit_status_tells_a_result_from_a_refusal(flags, status):
    assert estimate(EPILEPSY_FILE, *flags.split()).status == status
