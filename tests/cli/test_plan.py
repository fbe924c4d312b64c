"""``rankicc plan`` gives the library's design and speaks of flags."""

import csv
import json
from dataclasses import asdict

import pytest

from rankicc_xp._cli import main
from rankicc_xp.design import cluster_trial


@pytest.fixture
def plan(capsys):
    def run(flags):
        status = main(["plan", *flags.split()])
        return (status, *capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--odds-ratio 1.5 --cluster-size 20", {"odds_ratio": 1.5, "cluster_size": 20}),
        (
            "--probabilistic-index 0.6 --clusters-per-arm 25 --power 0.9 --alpha 0.01 --one-sided",
            {
                "probabilistic_index": 0.6,
                "clusters_per_arm": 25,
                "power": 0.9,
                "alpha": 0.01,
                "alternative": "one-sided",
            },
        ),
        (
            "--clusters-per-arm 6 --cluster-size 20 --cluster-size-cv 0.5 --small-sample",
            {
                "clusters_per_arm": 6,
                "cluster_size": 20,
                "cluster_size_cv": 0.5,
                "small_sample": True,
            },
        ),
        *(
            (
                f"--odds-ratio 2 --clusters-per-arm 15 --cluster-size 7.5 --proportions {shares}",
                {
                    "odds_ratio": 2,
                    "clusters_per_arm": 15,
                    "cluster_size": 7.5,
                    "proportions": [0.2, 0.5, 0.3],
                },
            )
            for shares in ("0.2 0.5 0.3", "0.2,0.5,0.3", "0.2, 0.5, 0.3")
        ),
    ],
)
def test_json_is_the_librarys_plan(plan, flags, options):
    status, out, err = plan(f"--icc 0.05 {flags} --format json")
    assert (status, err) == (0, "")
    assert json.loads(out) == [asdict(cluster_trial(rank_icc=0.05, **options))]


def test_the_table_and_csv_name_each_figure(plan):
    flags = "--icc 0.05 --odds-ratio 1.8 --cluster-size 20"
    assert ["clusters_per_arm", "14"] in [line.split() for line in plan(flags)[1].splitlines()]
    (row,) = csv.DictReader(plan(f"{flags} --format csv")[1].splitlines())
    assert (row["clusters_per_arm"], row["subjects_per_arm"]) == ("14", "280")


def test_an_ordinal_plan_says_that_its_index_is_latent(plan):
    out = plan("--icc 0.05 --cluster-size 20 --probabilistic-index 0.55 --proportions 0.75 0.25")[1]
    assert ["observed_index", "0.5281"] in [line.split() for line in out.splitlines()]
    assert "latent" in out
    assert "latent" in plan("--help")[1]


def test_few_clusters_draw_a_note_on_stderr(plan):
    status, out, err = plan("--icc 0.05 --odds-ratio 2.5 --cluster-size 20")
    assert status == 0
    assert "only 6 clusters per arm" in err
    assert "--small-sample" in err
    assert "only" not in out
    assert (
        "only 20"
        in plan("--icc 0.05 --clusters-per-arm 20 --cluster-size 9 --cluster-size-cv 1")[2]
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--icc 0.2 --odds-ratio 1.8 --clusters-per-arm 9", "No cluster size can give a power of"),
        ("--icc 5 --odds-ratio 2 --cluster-size 9", "--icc must be from 0 to 1"),
        ("--icc nan --odds-ratio 2 --cluster-size 9", "--icc must be finite"),
        (
            "--icc 0.1 --odds-ratio 2",
            "--clusters-per-arm to find their size, or both to find the power",
        ),
        ("--icc 0.1 --odds-ratio 2 --cluster-size 9 --power 80", "--power must be between"),
        ("--icc 0.1 --odds-ratio 2 --cluster-size 9 --proportions 20 80", "--proportions must sum"),
        ("--icc 0.1 --odds-ratio 2 --cluster-size 9 --proportions low", "is not numbers"),
        ("--icc 0.1 --cluster-size 9", "exactly one of --odds-ratio and --probabilistic-index"),
        (
            "--icc 0.1 --odds-ratio 2 --cluster-size 9 --cluster-size-cv 60",
            "--cluster-size-cv must",
        ),
    ],
)
def test_mistakes_are_explained_in_flags(plan, flags, message):
    status, out, err = plan(flags)
    assert status != 0
    assert out == ""
    assert message in err


def test_the_examples_in_the_help_run(plan):
    lines = plan("--help")[1].replace("\\\n", "").splitlines()
    examples = [
        line.removeprefix("    rankicc plan") for line in lines if "   rankicc plan" in line
    ]
    assert [plan(flags)[0] for flags in examples] == [0, 0, 0, 0]
