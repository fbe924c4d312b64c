"""``--strata``, ``--covariates`` and ``--compare`` give the library's numbers."""

import io
import re

import numpy as np
import polars as pl
import pytest

import rankicc_xp as rx
from tests.cli.running import (
    EPILEPSY,
    EPILEPSY_FILE,
    PASTES_FILE,
    SEIZURES,
    WIDE,
    command,
    estimate,
    expected,
    numbers_of,
    respelt,
    with_cell,
    without_rows,
)

RNG = np.random.default_rng(0)
VISITS = EPILEPSY.with_columns(
    site=pl.col("patient") % 3 + 9,
    clinic=pl.col("patient") // 3,
    noisy=pl.col("seizures") + RNG.integers(9, size=236),
    count=RNG.integers(1, 4, size=236),
    trials=pl.col("seizures") + 20,
)
ADJUSTMENTS = {"strata": ["treatment", "period"], "covariates": ["treatment", "age"]}
DIFFERENCE = ["difference", "standard_error", "ci_low", "ci_high", "pvalue"]
AS_ROWS = pl.concat(
    [
        VISITS.with_columns(event=1, count="seizures"),
        VISITS.with_columns(event=0, count=pl.lit(20, pl.Int64)),
    ]
)


def differences(result):
    return pytest.approx(result.to_frame().select(DIFFERENCE).to_numpy(), rel=1e-9)


def printed_differences(records):
    return pl.DataFrame(records).select(DIFFERENCE).to_numpy()


@pytest.mark.parametrize("option", ADJUSTMENTS)
@pytest.mark.parametrize(
    ("flags", "call"),
    [
        ([], {}),
        (["--frequency", "count"], {"frequency": "count"}),
        (["--weights", "clusters", "--ci", "fisher"], {"weights": "clusters", "ci": "fisher"}),
        (
            ["--bootstrap", 19, "--seed", 1],
            {"function": rx.bootstrap, "n_resamples": 19, "rng": 1},
        ),
        (["--trials", "trials"], {"frame": AS_ROWS, "value": "event", "frequency": "count"}),
    ],
    ids=["plain", "frequency", "weights", "bootstrap", "trials"],
)
def test_an_adjustment_goes_with_the_other_flags(saved, option, flags, call):
    run = estimate(saved(VISITS), f"--{option}", *ADJUSTMENTS[option], *flags)
    assert run.numbers == expected(**{"frame": VISITS, option: ADJUSTMENTS[option]} | call)


@pytest.mark.parametrize(("option", "column"), [("strata", "treatment"), ("covariates", "age")])
def test_a_wide_table_is_adjusted_as_its_long_form(saved, option, column):
    run = estimate(saved(WIDE), "--wide", "--value", "visit*", f"--{option}", column)
    assert run.numbers == expected(**{option: column})


@pytest.mark.filterwarnings("ignore:The categories of the covariate")
def test_each_subgroup_has_its_own_model_and_every_record_the_same_fields(saved):
    frame = VISITS.filter((pl.col("site") < 11) | (pl.col("treatment") != "placebo"))
    flags = ["--by", "treatment", "--categorical", "site", "--format", "csv"]
    table = pl.read_csv(io.StringIO(command("estimate", saved(frame), *SEIZURES, *flags).out))
    assert table["coefficient:site[11]"].is_null().to_list() == [True, False]
    for record in table.to_dicts():
        arm = frame.filter(treatment=record["group"])
        assert numbers_of(record) == expected(arm, covariates=arm["site"].cast(pl.String))


def test_each_outcome_and_level_has_its_own_coefficients(saved):
    values, levels = ["seizures", "noisy"], ["clinic", "patient"]
    flags = ["--value", *values, "--cluster", *levels, "--covariates", "age", "treatment"]
    records = estimate(saved(VISITS), *flags).records
    assert len(records) == 4
    for record in records:
        fit = rx.rank_icc(record["outcome"], *levels, data=VISITS, covariates=["age", "treatment"])
        found = [record["coefficient:age"], record["coefficient:treatment[progabide]"]]
        assert found == pytest.approx(fit.coefficients[levels.index(record["level"])])


@pytest.mark.parametrize(
    "spell",
    [
        lambda age: f"{age * 1000.5:,.1f}",
        lambda age: str(np.datetime64("2020-01-01") - np.timedelta64(age, "D")),
    ],
    ids=["separators", "dates"],
)
def test_a_covariate_is_a_number_however_it_is_written(saved, spell):
    run = estimate(saved(respelt(spell, column="age")), "--covariates", "age")
    assert run.numbers == expected(covariates="age")


def test_numbers_are_categories_only_on_request(saved):
    path = saved(VISITS)
    assert estimate(path, "--covariates", "site").numbers == expected(VISITS, covariates="site")
    (record,) = estimate(path, "--covariates", "site", "--categorical", "site").records
    assert numbers_of(record) == expected(covariates=VISITS["site"].cast(pl.String))
    assert list(record)[-2:] == ["coefficient:site[10]", "coefficient:site[11]"]


@pytest.mark.parametrize("flag", ["--strata", "--covariates", "--categorical"])
def test_a_row_without_its_adjustment_is_left_out(saved, flag):
    run = estimate(saved(with_cell("NA", column="treatment")), flag, "treatment")
    option = "strata" if flag == "--strata" else "covariates"
    assert run.numbers == expected(without_rows(3), **{option: "treatment"})
    assert "left out 1 row (row 3): 'treatment' is missing" in run.err


@pytest.mark.parametrize("flag", ["--strata", "--categorical"])
def test_merged_labels_are_filled_down(saved, flag):
    arm = pl.col("treatment")
    merged = EPILEPSY.with_columns(pl.when(arm.is_first_distinct()).then(arm))
    option = "strata" if flag == "--strata" else "covariates"
    run = estimate(saved(merged), flag, "treatment", "--fill-down")
    assert run.numbers == expected(**{option: "treatment"})


def test_labelled_codes_are_categories_in_the_order_of_their_codes(tmp_path):
    labels = {"site": {9: "north", 10: "east", 11: "east"}}
    write = pytest.importorskip("pyreadstat").write_sav
    write(VISITS.to_pandas(), str(tmp_path / "data.sav"), variable_value_labels=labels)
    (record,) = estimate(tmp_path / "data.sav", "--covariates", "site").records
    assert numbers_of(record) == expected(covariates=VISITS["site"].cast(pl.String))
    assert list(record)[-2:] == ["coefficient:site[east (10)]", "coefficient:site[east (11)]"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--covariates one", "--covariates is constant in 'one'"),
        ("--covariates age months", "'age', 'months' are collinear"),
        ("--covariates name", "'name' looks like an id"),
        ("--covariates patient", "'patient' is named twice"),
        ("--covariates stage", "'4a' in row 2 of column 'stage'.*--categorical"),
        ("--strata ag", "no column 'ag'"),
        ("--strata site --covariates age", "--strata or --covariates, not both"),
        ("--strata site --categorical period", "--strata or --covariates, not both"),
        ("--compare", "--compare needs --by, or two --value columns"),
        ("--compare --wide", "--wide gives one outcome, so --compare needs --by"),
        ("--compare --trials trials", "--trials gives one outcome"),
        ("--compare --by one", "nothing to compare: 'one'"),
        ("--compare --by site --permutations 99", "--compare or --permutations, not both"),
        ("--ci auto --bootstrap 99", "--ci auto does not use the bootstrap"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(saved, flags, message):
    frame = VISITS.with_columns(
        one=1,
        months=12 * pl.col("age"),
        name=pl.format("P{}", "patient"),
        stage=VISITS["period"].cast(pl.String).scatter(0, "4a"),
    )
    assert re.search(message, estimate(saved(frame), *flags.split()).error)


def test_the_table_says_what_was_taken_out():
    out = command("estimate", EPILEPSY_FILE, *SEIZURES, "--covariates", "age").out
    (slope,) = rx.rank_icc("seizures", "patient", data=EPILEPSY, covariates="age").coefficients
    assert "Adjusted for 'age'." in out
    assert out.split()[-2:] == ["age", f"{slope:#.4g}"]


def test_subgroups_are_compared_for_each_outcome_and_level(saved):
    values, levels = ["seizures", "noisy"], ["clinic", "patient"]
    frame = VISITS.with_columns(site=pl.col("clinic") % 3 + 9)
    flags = ["--value", *values, "--cluster", *levels, "--by", "site", "--compare", "--ci", "wald"]
    run = estimate(saved(frame), *flags)
    assert (len(run.records), run.err) == (12, "")
    for outcome in values:
        result = rx.compare(outcome, *levels, by="site", data=frame, ci="wald")
        records = [record for record in run.records if record["outcome"] == outcome]
        assert printed_differences(records) == differences(result)
        for record in records:
            for side in ("first", "second"):
                at = levels.index(record["level"]), result.names.index(record[side])
                assert record[f"{side}_estimate"] == pytest.approx(result.groups.estimate[at])


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ([], {}),
        (["--frequency", "count", "--strata", "site"], {"frequency": "count", "strata": "site"}),
        (["--covariates", "age", "--ci", "none"], {"covariates": "age", "ci": None}),
    ],
)
def test_outcomes_are_compared(saved, flags, options):
    flags = ["--value", "seizures", "noisy", "--cluster", "patient", "--compare", *flags]
    records = estimate(saved(VISITS), *flags).records
    result = rx.compare(["seizures", "noisy"], "patient", data=VISITS, **options)
    assert printed_differences(records) == differences(result)
    assert [(record["first"], record["second"]) for record in records] == list(result.pairs)


def test_the_subgroups_of_a_wide_table_or_of_trials_are_compared(saved):
    arms, options = ["--by", "treatment", "--compare"], {"by": "treatment", "ci": None}
    wide = estimate(saved(WIDE), "--wide", "--value", "visit*", *arms).records
    assert printed_differences(wide) == differences(
        rx.compare("seizures", "patient", data=EPILEPSY, **options)
    )
    counted = estimate(saved(VISITS), "--trials", "trials", *arms).records
    assert printed_differences(counted) == differences(
        rx.compare("event", "patient", frequency="count", data=AS_ROWS, **options)
    )


def test_several_columns_of_subgroups_are_crossed(saved):
    frame = EPILEPSY.with_columns(site=(pl.col("patient") % 2 + 9).cast(pl.String))
    path, by = saved(frame), ["treatment", "site"]
    expected = rx.compare("seizures", "patient", by=by, data=frame.cast({"site": int}))
    assert expected.names == ("placebo, 9", "placebo, 10", "progabide, 9", "progabide, 10")
    records = estimate(path, "--by", *by).records
    assert tuple(record["group"] for record in records) == expected.names
    assert [record["estimate"] for record in records] == pytest.approx(expected.groups.estimate)
    compared = estimate(path, "--by", *by, "--compare").records
    assert printed_differences(compared) == differences(expected)


@pytest.mark.parametrize("by", [["treatment"], ["treatment", "period"]])
def test_the_file_may_follow_the_subgroups(by):
    flags = ["--value", "seizures", "--cluster", "patient", "--by", *by]
    last = command("estimate", *flags, EPILEPSY_FILE)
    assert "progabide" in last.out
    assert last.out == command("estimate", EPILEPSY_FILE, *flags).out


def test_labels_that_the_groups_share_are_pointed_out(saved):
    renumbered = EPILEPSY.with_columns(pl.col("patient").rank("dense").over("treatment"))
    run = estimate(saved(renumbered), "--by", "treatment", "--compare")
    assert "28 of the 31 labels of 'patient' occur in several groups of 'treatment'" in run.err


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        (["--by", "treatment", "--compare"], "progabide"),
        (["--covariates", "age"], "adjusted percentile rank"),
        (["--strata", "treatment"], "adjusted percentile rank"),
    ],
)
def test_the_figure_shows_what_was_asked_for(tmp_path, flags, text):
    pytest.importorskip("matplotlib")
    assert estimate(EPILEPSY_FILE, *flags, "--plot", tmp_path / "figure.svg").status == 0
    assert text in (tmp_path / "figure.svg").read_text(encoding="utf-8")


def test_the_table_says_how_reused_labels_were_read():
    flags = ["--value", "strength", "--cluster", "batch", "cask"]
    note = "'cask' was read within 'batch': 30 units from 3 labels."
    advice = "If a label means the same in every 'batch', as a period does, also give 'cask' as"
    assert command("estimate", PASTES_FILE, *flags).out.endswith(f"\n{note}\n{advice} --strata.\n")


@pytest.mark.parametrize(
    ("flag", "spelling"),
    [
        ("--strata", "{}"),
        ("--strata", "week {}"),
        ("--categorical", "{}"),
        ("--covariates", "week {}"),
        ("--covariates", "{}"),
    ],
)
def test_a_period_is_both_a_grouping_and_adjusted_for(saved, flag, spelling):
    frame = VISITS.with_columns(
        clinic=pl.col("patient") % 20, period=pl.format(spelling, pl.col("period") ** 2)
    )
    is_number = (flag, spelling) == ("--covariates", "{}")
    period = frame["period"].cast(pl.Int64) if is_number else frame["period"]
    options = {"strata" if flag == "--strata" else "covariates": period}
    right = rx.rank_icc("seizures", "clinic", "period", data=frame, **options)
    flags = ("--value", "seizures", "--cluster", "clinic", "period", flag, "period")
    records = estimate(saved(frame), *flags).records
    assert [record["estimate"] for record in records] == pytest.approx(right.estimate)
