"""Occasions, clusters, counts, unknown raters and several outcomes, against plainer calls."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from benchmarks.studies.random_raters import Panel, draw_studies
from rankicc_xp._cli import main
from tests.raters.test_warnings import CASES, case
from tests.reference import ROOT


def readings():
    """Two outcomes, read twice but for a quarter of the rows; subjects come in fives."""
    panel = Panel(30, 3, 0.1, 0.7, "5 grades", twist="occasions")
    x, labels = draw_studies(panel, 2, np.random.default_rng(0))
    frame = pl.DataFrame(labels | {"x": x[:, 0], "y": x[:, 1], "site": labels["subject"] // 5})
    return frame[:135]


READINGS = readings()
NAMES = ("subject", "rater")


def figures(row):
    return np.array([row.estimate, row.standard_error, *row.confidence_interval])


def printed(capsys, path, flags):
    assert main(["agreement", str(path), *flags.split(), "--format", "json"]) == 0
    out, err = capsys.readouterr()
    assert "warning" not in err
    return json.loads(out)


def assert_printed(records, frame):
    expected = frame.fill_nan(None).to_dicts()
    for record, row in zip(records, expected, strict=True):
        assert {key: record[key] for key in row} == pytest.approx(row, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "arguments", "options", "flags", "expected"),
    [
        (
            "twokey",
            ["score", ["prompt", "system"], "rater"],
            {},
            "--value score --subject prompt system --rater rater",
            {"alpha": 0.7200},
        ),
        (
            "twokey",
            ["score", ["prompt", "system"], "rater"],
            {"cluster": "prompt"},
            "--value score --subject prompt system --rater rater --cluster prompt",
            {"alpha": 0.7200},
        ),
        (
            "nested",
            [["r1", "r2"]],
            {"cluster": "patient"},
            "--wide --value r1 r2 --cluster patient",
            {"absolute": 0.6005},
        ),
        (
            "norater",
            ["valence", "sentence"],
            {},
            "--value valence --subject sentence",
            {"absolute": 0.8277, "alpha": 0.8295},
        ),
        (
            "counts",
            [[f"grade{grade}" for grade in range(1, 6)]],
            {"counts": True},
            "--counts --value grade*",
            {"alpha": 0.5871},
        ),
    ],
)
def test_the_known_results_in_both_interfaces(name, arguments, options, flags, expected, capsys):
    result = rx.agreement(*arguments, data=case(name), **options)
    found = {key: getattr(result, key).estimate for key in expected}
    assert found == pytest.approx(expected, abs=5e-5)
    assert_printed(printed(capsys, CASES / f"{name}.csv", flags), result.to_frame())
    lazy = rx.agreement(*arguments, data=case(name).lazy(), **options)
    assert_allclose(figures(lazy.absolute), figures(result.absolute))


def test_the_file_may_follow_the_subject():
    flags = ["--value", "valence", "--ci", "none", "--subject", "sentence"]
    assert main(["agreement", *flags, str(CASES / "norater.csv")]) == 0


def test_intervals_follow_the_clusters_wherever_their_labels_are():
    frame = case("nested").drop("part")
    result = rx.agreement(frame, cluster="patient", ci="jackknife")
    assert result.absolute.confidence_interval == pytest.approx((0.4385, 0.7404), abs=5e-5)
    assert "160 subjects in 20 clusters" in repr(result)
    cells, patient = frame.drop("patient").to_numpy(), frame["patient"].to_numpy()
    part, rater = np.indices(cells.shape)
    for other in (
        rx.agreement(cells, cluster=patient, ci="jackknife"),
        # The parts are numbered within each patient.
        rx.agreement(
            cells.ravel(),
            part.ravel() % 8,
            rater.ravel(),
            cluster=patient.repeat(2),
            ci="jackknife",
        ),
    ):
        assert_allclose(figures(other.consistency), figures(result.consistency))
    assert "With 20 clusters" in repr(rx.agreement(cells, cluster=patient, ci="wald"))


def test_counts_are_ratings_by_unknown_raters():
    counts = case("counts").drop("case").to_numpy().astype(float)
    counts[0, 0], counts[1] = 4, 0
    subject, grade = (
        index.ravel().repeat(counts.ravel().astype(int)) for index in np.indices(counts.shape)
    )
    plain = rx.agreement(grade, subject)
    result = rx.agreement(np.where(counts, counts, np.nan), counts=True)
    assert repr(result) == repr(plain)
    assert result.to_frame()["coefficient"].to_list() == ["absolute", "absolute_mean", "alpha"]
    assert result.consistency is result.kendall_w is result.raters is result.n_raters is None
    assert rx.agreement(counts * 1e9, counts=True).n_ratings == 10**9 * plain.n_ratings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame, "'case' was taken as a grade"),
        (lambda frame: frame.drop("case").with_columns(n=6), "'n' .* looks like the total"),
        (
            lambda frame: frame.select("grade2", "grade1", "grade3", "grade4", "grade5"),
            "order of their columns",
        ),
    ],
)
def test_a_misread_table_of_counts_is_warned_of(change, message):
    with pytest.warns(rx.RankICCWarning, match=message):
        rx.agreement(change(case("counts")), counts=True, ci=None)


@pytest.mark.parametrize("cluster", [None, "site"])
def test_occasions_give_the_levels_of_the_nested_icc(cluster):
    result = rx.agreement("x", *NAMES, occasion="occasion", cluster=cluster, data=READINGS)
    levels = [*filter(None, [cluster]), *NAMES]
    with pytest.warns(rx.RankICCWarning, match="single member"):
        pooled, own = (
            rx.rank_icc("x", *levels, data=READINGS, strata=strata, ci="auto")
            for strata in (None, "rater")
        )
    assert_allclose(figures(result.absolute), figures(pooled)[:, -2])
    assert_allclose(figures(result.intra_rater), figures(pooled)[:, -1])
    assert_allclose(figures(result.consistency), figures(own)[:, -2])
    assert (result.ratings_per_subject, result.n_ratings) == (3, 135)

    pairs = itertools.combinations(READINGS.select(*NAMES, "x").iter_rows(), 2)
    equal = [a[2] == b[2] for a, b in pairs if a[0] == b[0] and a[1] != b[1]]
    assert result.exact_agreement == pytest.approx(np.mean(equal))


def test_a_subject_with_one_rater_counts_for_intra_rater_alone():
    extra = READINGS.filter(subject=0, rater=0).with_columns(
        pl.col("subject") + 99, x=pl.Series([0, 4])
    )
    before, after = (
        rx.agreement("x", *NAMES, occasion="occasion", data=frame, ci=None, random_raters=True)
        for frame in (READINGS, pl.concat([READINGS, extra]))
    )
    assert (after.absolute, after.alpha) == (before.absolute, before.alpha)
    assert after.intra_rater.estimate < before.intra_rater.estimate


def test_occasions_without_a_repeat_are_explained():
    with pytest.warns(rx.RankICCWarning, match="No rater rated a subject twice"):
        result = rx.agreement("x", *NAMES, occasion="occasion", data=READINGS[:90])
    assert np.isnan(result.intra_rater.estimate)


def test_each_of_several_outcomes_gets_its_own_result_and_notes():
    frame = READINGS[:90].with_columns(y=pl.when(pl.int_range(90) > 1).then("y")).to_pandas()
    result = rx.agreement(["x", "y"], *NAMES, data=frame, random_raters=True)
    alone = [
        rx.agreement(name, *NAMES, data=rows, random_raters=True)
        for name, rows in (("x", frame), ("y", frame[3:]))
    ]
    assert result.n_subjects.tolist() == [30, 29]
    assert result.absolute.estimate.shape == (2,)
    assert "29 to 30 subjects" in repr(result)
    for table in (rx.AgreementResult.to_frame, rx.AgreementResult.raters.fget):
        expected = pd.concat(map(table, alone), ignore_index=True)
        pd.testing.assert_frame_equal(table(result).drop(columns="outcome"), expected)
        assert (
            table(result)["outcome"].tolist() == np.repeat(["x", "y"], len(expected) // 2).tolist()
        )
    assert_allclose(figures(result["y"].absolute), figures(alone[1].absolute), rtol=1e-14)
    lines = repr(result[1]).splitlines()
    lines.remove("Left out 1 subject with a single rating.")
    assert lines[8:] == repr(alone[1]).splitlines()[8:]
    assert result[["y"]].raters["offset"].tolist() == alone[1].raters["offset"].tolist()
    with pytest.raises(ValueError, match=r"^For 'y': Agreement needs"):
        rx.agreement(["x", "y"], *NAMES, data=frame.assign(y=np.nan))


def everything():
    options = {"occasion": "occasion", "cluster": "site", "random_raters": True}
    return rx.agreement(["x", "y"], *NAMES, data=READINGS, ci="jackknife", **options)


def test_the_command_takes_every_option_at_once(tmp_path, capsys):
    result, flags = (
        everything(),
        "--subject subject --occasion occasion --cluster site --random-raters --ci jackknife",
    )
    READINGS.write_csv(path := tmp_path / "long.csv")
    long = f"--value x y --rater rater {flags}"
    assert_printed(printed(capsys, path, long), result.to_frame())
    assert_printed(printed(capsys, path, f"{long} --by-rater"), result.raters)
    READINGS.drop("y").with_columns(pl.format("r{}", "rater")).pivot("rater", values="x").write_csv(
        path
    )
    expected = result.to_frame().filter(outcome="x").drop("outcome")
    assert_printed(printed(capsys, path, f"--wide --value r0 r1 r2 {flags}"), expected)


def test_a_stored_result_opens_whole_and_holds_no_ratings():
    fresh = everything()
    assert b"Ratings" not in pickle.dumps(fresh)
    copy = pickle.loads(pickle.dumps(fresh))
    assert repr(copy) == repr(fresh)
    assert_printed(copy.raters.to_dicts(), fresh.raters)
    assert_printed(copy.to_frame().to_dicts(), fresh.to_frame())

    # The file keeps its own numbers for random raters, which weight the subjects by their pairs.
    stored = pickle.loads((ROOT / "tests/data/agreement-v3.pickle").read_bytes())
    assert vars(stored).keys() == vars(fresh).keys()
    assert "0.5005  0.0630   0.7232" in repr(stored)
    assert (stored._title(), stored._notes()) == (fresh._title(), fresh._notes())
    assert_printed(stored.raters.to_dicts(), fresh.raters.drop("absolute_without"))
    rows, expected = (one.to_frame().filter(raters="fixed") for one in (stored, fresh))
    assert stored.same_occasion is None
    assert_printed(rows.to_dicts(), expected[: len(rows)])


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (["x", *NAMES], {}, ValueError, "occasion=. If it takes several columns"),
        (["x", *NAMES], {"occasion": "site"}, ValueError, "more than once on occasion '0'"),
        (["x", "subject"], {"occasion": "occasion"}, TypeError, "both subject and rater"),
        (["x", NAMES, "site"], {"occasion": "occasion"}, ValueError, "occasions as the raters"),
        (["x", "subject"], {"counts": True}, TypeError, "do not apply"),
        (["x", "subject"], {"random_raters": True}, ValueError, "who gave each rating"),
        (["x", "subject"], {"random_raters": "no"}, TypeError, "True or False"),
        ([["x", "y"]], {"cluster": [1, 2]}, ValueError, "Lengths differ: cluster"),
        ([["x", "y"]], {"cluster": [None] + [1] * 134}, ValueError, "cluster is missing"),
        ([[[0.5, 0.5], [0.2, 0.8]]], {"counts": True, "data": None}, ValueError, "holds 0.5"),
        ([[[2, -1], [1, 1]]], {"counts": True, "data": None}, ValueError, "holds -1"),
    ],
)
def test_bad_input_is_explained(arguments, options, error, message):
    with pytest.raises(error, match=message):
        rx.agreement(*arguments, **{"data": READINGS} | options)
