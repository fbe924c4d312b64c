"""The pinned calls by name: the function, then the words that stand for its data and options."""

import pickle
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import scipy.sparse

import rankicc_xp as rx
from tests.released import commands
from tests.released.studies import RATERS, clustered, cube, long, once, wide

DATA = Path(__file__).parents[1] / "data"
CALLS = {}

# What a word of a name stands for. Any other word is a keyword and its value, as in "ci=wald".
WORDS = {
    "plain": {},
    "few": {"size": "few"},
    "many": {"size": "many"},
    "tied": {"x": "tied"},
    "rare": {"x": "rare"},
    "gross": {"x": "gross"},
    "noise": {"x": "noise"},
    "gaps": {"x": "gaps", "nan_policy": "omit"},
    "outcomes": {"x": ["x", "tied", "gaps"], "nan_policy": "omit"},
    "depth2": {"clusters": ["c", "part"]},
    "depth3": {"clusters": ["c", "part", "subpart"]},
    "frequency": {"frequency": "count"},
    "survey": {"sampling_weights": "survey"},
    "own": {"weights": "own"},
    "strata": {"strata": "lab"},
    "crossed": {"strata": ["lab", "site"]},
    "covariates": {"covariates": ["age", "lab"]},
    "level90": {"confidence_level": 0.9},
    "overall": {"overall": True},
    "random": {"random_raters": True},
    "index": {"odds_ratio": False},
}


def options_of(words):
    options = {}
    for word in words:
        key, equals, value = word.partition("=")
        options |= {key: None if value == "None" else value} if equals else WORDS[word]
    return options


def pin(name, call, *choices, **fixed):
    """Pin a call for each way to take one of each of `choices`, which commas divide."""
    for chosen in product(*(choice.split(",") for choice in choices)):
        words = " ".join(chosen).split()
        CALLS[" ".join([name, *words])] = partial(call, **fixed | options_of(words))


def on_clusters(function, size="usual", x="x", clusters=("c",), **options):
    if options.get("weights") == "own":
        options["weights"] = clustered(size)["own"].to_numpy()
    variables = [x, options.pop("y")] if "y" in options else [x]
    return getattr(rx, function)(*variables, *clusters, data=clustered(size), **options)


def pin_clustered(function, *choices, **fixed):
    pin(function, partial(on_clusters, function), *choices, **fixed)


def on_wide(size="usual", x="score", **options):
    columns = [f"{x}_{name}" for name in (range(4) if x == "votes" else RATERS)]
    return rx.agreement(columns, data=wide(size), counts=x == "votes", **options)


def on_long(size="usual", x="score", rater="rater", **options):
    frame = long(size) if "occasion" in options else once(size)
    x = ["score", "grade"] if x == "both" else x
    return rx.agreement(x, "subject", rater, data=frame, **options)


SHAPES = "plain, tied, rare, gross, few, many, many tied, gaps, outcomes"
WEIGHTS = "weights=clusters, frequency, survey, tied frequency survey weights=clusters"
NESTED = "depth2, depth3 tied, depth2 weights=level2 frequency, outcomes depth2 survey"
ITERATED = "weights=ess, weights=combination, own"
STRATA = "strata, crossed tied frequency, strata depth2 survey"
ADJUSTED = f"{STRATA}, covariates, covariates outcomes frequency, covariates tied survey depth2"
UNADJUSTED = f"{SHAPES}, {WEIGHTS}, {NESTED}, {ITERATED}"
EVERY = f"{UNADJUSTED}, {ADJUSTED}"
INTERVALS = "ci=wald, ci=fisher, ci=jackknife, ci=auto, ci=None"
SOME = "plain, outcomes depth2 level90"

pin_clustered("rank_icc", EVERY, "ci=wald, ci=jackknife, ci=auto")
pin_clustered("rank_icc", SOME, INTERVALS)
pin_clustered("rank_icc", "few, many", "rare, gross, noise, depth2, survey", "ci=auto")
pin_clustered("fisher_icc", UNADJUSTED, "ci=wald")
pin_clustered("fisher_icc", f"{SOME}, few, rare, many survey", INTERVALS)
pin_clustered("soft_rank_icc", f"plain, tied, many, outcomes, {WEIGHTS}, {NESTED}")
pin("soft_rank_icc smoothing", partial(on_clusters, "soft_rank_icc", smoothing=0.5))

SEEDED = {"n_resamples": 39, "rng": 7}
pin_clustered("bootstrap", EVERY, "ci=percentile", **SEEDED)
pin_clustered("bootstrap", f"{SOME}, many survey", "ci=normal, ci=basic, ci=bca", **SEEDED)
pin_clustered("bootstrap", "plain, tied frequency, outcomes, strata", "scheme=two-stage", **SEEDED)
pin_clustered("permutation_test", f"{UNADJUSTED}, {STRATA}", **SEEDED)
pin_clustered("permutation_test", "noise", "alternative=less, alternative=two-sided", **SEEDED)
FAMILY = {"x": ["x", "noise", "rare", "age"]}
CORRECTIONS = "correction=fdr, correction=fwer"
pin_clustered("permutation_test", "plain, depth2, strata, many", CORRECTIONS, **SEEDED | FAMILY)

pin_clustered("threshold_test", EVERY, "ci=auto", threshold=0.3)
pin_clustered("threshold_test", SOME, "ci=wald, ci=fisher, ci=jackknife", threshold=0.3)
pin_clustered(
    "threshold_test",
    "plain, many",
    f"{CORRECTIONS}, correction=None",
    "ci=auto",
    threshold=0.1,
    **FAMILY,
)
OF_FAMILY = "plain, few, many, outcomes, depth2, weights=clusters, frequency, survey, strata"
OF_FAMILY += ", covariates"
pin_clustered("overall_icc", OF_FAMILY, "ci=jackknife", **FAMILY)
pin_clustered("overall_icc", "level90, ci=None", **FAMILY)

pin_clustered("compare", "by=arm", EVERY.replace(" few,", ""), "ci=auto")
pin_clustered("compare", "by=device, by=site", "plain, many, outcomes level90", "ci=auto, ci=wald")
pin_clustered("compare", "by=arm", "ci=fisher, ci=jackknife, ci=None")
pin_clustered("compare", "by=site outcomes, by=device many outcomes", CORRECTIONS, "ci=auto")
pin_clustered("compare", OF_FAMILY, "ci=auto", x=["x", "y", "tied"])
pin_clustered("compare", "overall", "by=arm, by=device", "plain, many, depth2, survey", **FAMILY)
pin_clustered("compare", "overall by=site", CORRECTIONS, **FAMILY)

TWO = "plain, tied, rare, few, many, gaps, outcomes, weights=clusters, frequency, survey, own"
TWO += ", tied frequency survey weights=clusters level90"
pin_clustered("spearman", TWO, "ci=jackknife, ci=wald", y="y")
pin_clustered("spearman", "ci=None, y=tied ci=jackknife", y="y")
pin_clustered("rank_sum_test", "by=arm, by=device", TWO, "ci=jackknife")
pin_clustered("rank_sum_test", "by=arm, by=device", "plain, few, many tied, survey", "ci=wald")
pin_clustered("rank_sum_test", "by=arm", "ci=None, reference=treated ci=jackknife")
pin_clustered(
    "rank_sum_test",
    "by=arm, by=device",
    "strata, strata=site survey, covariates, covariates strata=site tied frequency",
    "ci=jackknife",
)
pin_clustered("rank_sum_test", "by=device strata=c index", "ci=jackknife, ci=wald")

SIZES = "few, plain, many"
pin("agreement wide", on_wide, SIZES, "x=score, x=grade, x=gaps, x=votes", "ci=auto")
pin("agreement wide", on_wide, "x=gaps, x=votes, x=score random level90", INTERVALS)
pin("agreement wide", on_wide, SIZES, "x=grade random, x=gaps cluster=patient", "ci=auto")
LONG = "x=both, rater=None, occasion=occasion, cluster=patient, random"
LONG += ", x=both occasion=occasion cluster=patient random"
pin("agreement long", on_long, LONG, "ci=auto, ci=jackknife, ci=wald")
pin("agreement long", on_long, "few, many", "x=grade, occasion=occasion", "ci=auto")


def on_cube(function, **options):
    return function(*cube(), **options)


pin("rank_icc cube", partial(on_cube, rx.rank_icc), "ci=wald, ci=auto")
pin("overall_icc cube", partial(on_cube, rx.overall_icc), "ci=jackknife")
CALLS["overall_icc constant but for rounding"] = lambda: rx.overall_icc(
    np.concatenate([cube()[0], cube()[0] + 0.7 - cube()[0]], axis=-1), cube()[1]
)
pin("bootstrap cube", partial(on_cube, rx.bootstrap), "ci=percentile", **SEEDED)
pin("compare along", partial(on_cube, rx.compare), f"ci=auto, {CORRECTIONS}, overall", along=1)
CALLS["rank_icc axis"] = lambda: rx.rank_icc(cube()[0].T, cube()[1], axis=-1)
CALLS["rank_icc selected"] = lambda: rx.rank_icc(*cube())[1, ::2]
CALLS["rank_icc sparse matrix"] = lambda: rx.rank_icc(
    scipy.sparse.csc_array(np.maximum(cube()[0][:, 0] - 1, 0)), cube()[1]
)
CALLS["rank_icc lazy frame"] = lambda: rx.rank_icc("tied", "c", data=clustered("many").lazy())
CALLS["bootstrap multiplicities"] = lambda: rx.bootstrap(
    *cube(), multiplicities=np.random.RandomState(4).multinomial(30, [1 / 30] * 30, size=9)
)

# Each function with its defaults alone, and the type of its error for bad input.
NEEDED = {"threshold_test": {"threshold": 0.3}, "compare": {"by": "arm"}, "spearman": {"y": "y"}}
NEEDED |= {"rank_sum_test": {"by": "arm"}, "overall_icc": FAMILY, "rank_icc": {}, "fisher_icc": {}}
NEEDED |= {"bootstrap": {"rng": 7}, "permutation_test": {"rng": 7}, "soft_rank_icc": {}}
BAD = "x=gaps, x=absent, x=lab, frequency=age, sampling_weights=age, nan_policy=no, misspelt=1"
for function, needed in NEEDED.items():
    pin(f"{function} defaults", partial(on_clusters, function), **needed)
    pin(f"{function} refuses", partial(on_clusters, function), BAD, **needed)
pin("agreement defaults", on_wide)
pin("agreement refuses", on_long, "x=absent, x=arm, ci=no, rater=arm, misspelt=1")

GRADES = [0.1, 0.2, 0.4, 0.3]
WORDS |= {
    "ordinal": {"proportions": GRADES},
    "uneven": {"cluster_size_cv": 0.6, "small_sample": True},
    "strict": {"alpha": 0.01, "alternative": "one-sided"},
    "clusters": {"odds_ratio": 1.8, "cluster_size": 20},
    "size": {"odds_ratio": 1.8, "clusters_per_arm": 40, "power": 0.85},
    "power": {"probabilistic_index": 0.6, "clusters_per_arm": 8, "cluster_size": 12},
    "effect": {"clusters_per_arm": 8, "cluster_size": 20},
    "subjects": {"raters": 3, "width": 0.3},
    "raters": {"subjects": 60, "width": 0.3, "proportions": [0.2, 0.5, 0.3]},
    "width": {"raters": 2, "subjects": 20},
    "reliability": {"reliability": 0.9},
    "runs": {"n_runs": 3},
}
pin(
    "design.cluster_trial",
    rx.design.cluster_trial,
    "clusters, size, power, effect",
    "plain, ordinal, uneven, ordinal uneven strict",
    rank_icc=0.05,
)
pin(
    "design.reliability_study",
    rx.design.reliability_study,
    "subjects, width, reliability",
    "ci=auto, ordinal ci=auto, ci=jackknife, ordinal level90 ci=jackknife",
    rank_icc=0.6,
)
pin("design.reliability_study", rx.design.reliability_study, "raters ci=auto", rank_icc=0.6)

SIMULATIONS = {
    "two_level": partial(rx.simulate.two_level, 9, (2, 5), rho=0.4),
    "pairs": partial(rx.simulate.pairs, 9, rho=-0.4),
    "ordinal": partial(rx.simulate.ordinal, 9, 3, rho=0.4, n_categories=5),
    "three_level": partial(rx.simulate.three_level, 5, 2, 3, rho_outer=0.2, rho_inner=0.6),
    "unequal_variance": partial(rx.simulate.unequal_variance, 9, rho=0.4),
}
for name, simulation in SIMULATIONS.items():
    pin(f"simulate.{name}", simulation, "plain, runs", rng=7)
pin("simulate.two_level", SIMULATIONS["two_level"], "scenario=II, scenario=III", rng=7)
CALLS["datasets.epilepsy"] = partial(rx.datasets.epilepsy, baseline=True)
CALLS["datasets.pastes"] = rx.datasets.pastes


def run_command(line, form):
    with tempfile.TemporaryDirectory() as folder:
        return commands.run(line, form, Path(folder))


for line, form in product(commands.LINES, ["json", "csv"]):
    CALLS[f"rankicc {line} --format {form}"] = partial(run_command, line, form)

# Kinds of result that no other pickle of version 3 holds. The recorder stores them.
STORED = [
    "simulate.three_level runs",
    "rank_icc covariates outcomes frequency ci=auto",
    "fisher_icc plain ci=None",
    "bootstrap outcomes depth2 level90 ci=bca",
    "permutation_test depth2",
    "compare by=site outcomes correction=fdr ci=auto",
    "compare overall by=arm depth2",
    "rank_sum_test by=arm covariates ci=jackknife",
    "spearman outcomes ci=wald",
    "agreement wide plain x=votes ci=auto",
]
PICKLES = "results-v1 results-v2 results-v3 adjusted-v2 agreement-v2 agreement-v3 max-t-v3"
PICKLES += " outcomes-v3 two-variables-v3 reliability-plan-v3 other-kinds-v3"
PICKLES += " trial-plan-v1 trial-plan-v2 trial-plan-v3"


def open_pickle(name):
    return pickle.loads((DATA / f"{name}.pickle").read_bytes())


for name in PICKLES.split():
    CALLS[f"pickle {name}"] = partial(open_pickle, name)
