"""Each check of the data serves every function and command, once, and spares routine data."""

import itertools
import warnings

import numpy as np
import polars as pl
import pytest
import scipy.sparse

import rankicc_xp as rx
from rankicc_xp._cli import main
from tests.reference import ROOT

CHECKED = {"rounding", "missing_code", "looks_like_id", "grade_order"}
RNG = np.random.default_rng(0)
N_CLUSTERS, SIZE = 60, 4
CLUSTER, VISIT = np.divmod(np.arange(N_CLUSTERS * SIZE), SIZE)
LATENT = 0.9 * RNG.normal(size=N_CLUSTERS)[CLUSTER] + 0.45 * RNG.normal(size=len(CLUSTER))
GRADES = np.searchsorted([-0.8, -0.2, 0.3, 0.9], LATENT)  # 0 to 4
LOST = RNG.random(len(CLUSTER)) < 0.1
BEFORE = RNG.uniform(1, 9, len(CLUSTER)).round(1)
LEVEL = RNG.uniform(1, 2, N_CLUSTERS)[CLUSTER]
STUDY = pl.DataFrame(
    {
        "mouse": CLUSTER,
        "visit": VISIT,
        "arm": CLUSTER % 2,
        "other": LATENT + RNG.normal(size=len(CLUSTER)),
    }
)

# Each gives the kind of warning that its values must draw, their name, and the values.
VALUES = {
    "tenths in two ways": ("rounding", "v", np.where(LOST, (GRADES + 3) * 0.1, (GRADES + 3) / 10)),
    "equal within clusters": ("rounding", "v", BEFORE + LEVEL - BEFORE),
    "widened float32": ("rounding", "v", np.where(LOST, np.float32(GRADES / 10), GRADES / 10)),
    "zeros that are not": ("rounding", "v", np.where(GRADES, GRADES, BEFORE * 0.1 - BEFORE / 10)),
    "constant": ("rounding", "v", BEFORE + 0.7 - BEFORE),
    "999": ("missing_code", "v", np.where(LOST, 999, 50 + 10 * LATENT)),
    "999.9": ("missing_code", "v", np.where(LOST, 999.9, 50 + 10 * LATENT)),
    "-99.99": ("missing_code", "v", np.where(LOST, -99.99, LATENT)),
    "-99": ("missing_code", "v", np.where(LOST, -99, LATENT)),
    "9 on 1 to 5": ("missing_code", "v", np.where(LOST, 9, GRADES + 1)),
    "8 and 9": ("missing_code", "v", np.where(LOST, 8 + VISIT % 2, GRADES + 1)),
    "-1 on 0 to 4": ("missing_code", "v", np.where(LOST, -1, GRADES)),
    "-1 and -2 on 1 to 5": ("missing_code", "v", np.where(LOST, -1 - VISIT % 2, GRADES + 1)),
    "-1 among times": ("missing_code", "v", np.where(LOST, -1, np.exp(LATENT))),
    "an id": ("looks_like_id", "sample_id", 100 + RNG.permutation(len(CLUSTER))),
    "row numbers": ("looks_like_id", "row", np.arange(len(CLUSTER))),
    "continuous": (None, "v", LATENT),
    "float32": (None, "v", np.float32(1000 + LATENT)),
    "one value a cluster": (None, "v", LEVEL),
    "long tail": (None, "v", RNG.poisson(np.exp(1 + 1.3 * LATENT))),
    "-2 to 2": (None, "v", GRADES - 2),
    "-1 to 1": (None, "v", np.clip(GRADES - 2, -1, 1)),
    "scores up to 99": (None, "v", np.minimum(80 + 15 * LATENT, 99).round()),
    "1, 3, 5, 7, 9": (None, "v", 2 * GRADES + 1),
    "tiny p-values": (None, "v", np.exp(-np.exp(2 + 1.5 * LATENT))),
    "counting up": (None, "v", np.arange(len(CLUSTER))),
    "a binary case": (None, "case", np.sort(GRADES > 2).astype(int)),
}
QUICK = {"ci": None}
RESAMPLED = {"n_resamples": 19, "rng": 0}
FUNCTIONS = {
    "rank_icc": lambda v, d: rx.rank_icc(v, "mouse", data=d, **QUICK),
    "fisher_icc": lambda v, d: rx.fisher_icc(v, "mouse", data=d, **QUICK),
    "bootstrap": lambda v, d: rx.bootstrap(v, "mouse", data=d, **RESAMPLED),
    "permutation_test": lambda v, d: rx.permutation_test(v, "mouse", data=d, **RESAMPLED),
    "soft_rank_icc": lambda v, d: rx.soft_rank_icc(v, "mouse", data=d),
    "threshold_test": lambda v, d: rx.threshold_test(v, "mouse", data=d, threshold=0.2),
    "overall_icc": lambda v, d: rx.overall_icc(["other", v], "mouse", data=d, **QUICK),
    "compare": lambda v, d: rx.compare(v, "mouse", by="arm", data=d, ci="wald"),
    "agreement": lambda v, d: rx.agreement(v, "mouse", "visit", data=d, **QUICK),
    "rank_sum_test": lambda v, d: rx.rank_sum_test(v, "mouse", by="arm", data=d, odds_ratio=False),
    "spearman x": lambda v, d: rx.spearman(v, "other", "mouse", data=d, **QUICK),
    "spearman y": lambda v, d: rx.spearman("other", v, "mouse", data=d, **QUICK),
}
COMMANDS = {
    "estimate": "estimate --value {} --cluster mouse --ci none",
    "compare": "estimate --value {} --cluster mouse --by arm --compare --ci wald",
    "agreement": "agreement --value {} --subject mouse --rater visit --ci none",
    "rank-sum": "rank-sum --value {} --cluster mouse --by arm --no-odds-ratio",
    "spearman": "spearman --value other {} --cluster mouse --ci none",
}
PHRASES = {
    "rounding": "only by rounding",
    "missing_code": "stands for no value",
    "looks_like_id": "like an id",
}
SHARED = "occur in several groups of"


def caught(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        function(*arguments, **options)
    assert all(one.category is rx.RankICCWarning for one in found)
    return [one.message for one in found if one.message.kind in CHECKED]


def kinds(function, *arguments, **options):
    return [warning.kind for warning in caught(function, *arguments, **options)]


@pytest.fixture
def run(tmp_path, capsys):
    def printed(command, frame):
        frame.write_csv(path := tmp_path / "data.csv")
        name, *flags = command.split()
        assert main([name, str(path), *flags]) == 0
        return "".join(capsys.readouterr())

    return printed


def reported(text):
    return [kind for kind, phrase in PHRASES.items() for _ in range(text.count(phrase))]


def case(name):
    return pl.read_csv(ROOT / f"tests/data/cases/{name}.csv")


@pytest.mark.parametrize("values", VALUES)
def test_every_function_and_command_says_it_once_or_not_at_all(values, run):
    kind, name, column = VALUES[values]
    frame, expected = STUDY.with_columns(pl.Series(name, column)), [kind] if kind else []
    found = {key: kinds(call, name, frame) for key, call in FUNCTIONS.items()}
    found |= {f"rankicc {k}": reported(run(one.format(name), frame)) for k, one in COMMANDS.items()}
    assert found == dict.fromkeys(found, expected)


@pytest.mark.parametrize("values", [key for key, one in VALUES.items() if one[1] == "v"])
def test_wide_tables_get_the_same_checks(values, run):
    kind, _, column = VALUES[values]
    table = pl.DataFrame(column.reshape(-1, SIZE), [f"r{n}" for n in range(SIZE)])
    found = [kinds(rx.agreement, table, **QUICK)]
    for command in ("estimate", "agreement"):
        found.append(reported(run(f"{command} --wide --value r* --ci none", table)))
    assert found == [[kind] if kind else []] * 3


@pytest.mark.parametrize("columns", ["*", "slide a b"])
@pytest.mark.parametrize("ids", [np.arange(N_CLUSTERS), 500 + 7 * RNG.permutation(N_CLUSTERS)])
def test_an_id_among_the_raters_is_reported_once(ids, columns, run):
    table = pl.DataFrame({"slide": ids, "a": GRADES[::SIZE], "b": GRADES[1::SIZE]})
    assert kinds(rx.agreement, table, **QUICK) == ["looks_like_id"]
    for command in ("estimate", "agreement"):
        assert run(f"{command} --wide --value {columns} --ci none", table).count("'slide' was") == 1


@pytest.mark.parametrize("values", ["999", "9 on 1 to 5", "an id", "-2 to 2", "counting up"])
def test_covariates_are_checked_wherever_they_are_taken(values, run):
    """Rounding is no fault in a covariate, which is not ranked."""
    kind, name, column = VALUES[values]
    options = {"covariates": name, "data": STUDY.with_columns(pl.Series(name, column))}
    found = [
        kinds(rx.rank_icc, "other", "mouse", **options, **QUICK),
        kinds(rx.compare, "other", "mouse", by="arm", ci="wald", **options),
        kinds(rx.rank_sum_test, "other", "mouse", by="arm", **options, **QUICK),
    ]
    for command in ("estimate", "rank-sum --by arm"):
        flags = f"--value other --cluster mouse --covariates {name} --ci none"
        found.append(reported(run(f"{command} {flags}", options["data"])))
    assert found == [[kind] if kind else []] * 5


@pytest.mark.parametrize(("labels", "count"), [(CLUSTER // 2, 1), (CLUSTER, 0)])
def test_labels_that_restart_get_a_note_wherever_there_are_groups(labels, count, run):
    """The other functions and commands compare no groups, so no label can restart in one."""
    frame = STUDY.with_columns(mouse=labels)
    for name in ("compare", "rank_sum_test"):
        assert str(FUNCTIONS[name]("other", frame)).count(SHARED) == count
    for name in ("compare", "rank-sum"):
        assert run(COMMANDS[name].format("other"), frame).count(SHARED) == count


@pytest.mark.filterwarnings("ignore:between lies beyond", "ignore:.*hold only about")
@pytest.mark.parametrize("option", ["strata", "covariates"])
@pytest.mark.parametrize(
    ("labels", "site", "count"),
    [(CLUSTER % 20, CLUSTER // 20, 1), (CLUSTER, CLUSTER // 20, 0), (CLUSTER, VISIT // 2, 0)],
    ids=["restarting", "nested", "crossed"],
)
def test_labels_that_restart_in_each_site_get_a_note(labels, site, count, option, run):
    frame = STUDY.with_columns(mouse=labels, site=np.array(list("abc"))[site], v=LATENT)
    options = {option: "site", "data": frame, **QUICK}
    found = [
        rx.rank_icc("v", "mouse", **options),
        rx.spearman("v", "other", "mouse", **options),
        rx.rank_sum_test("v", "mouse", by="arm", **options),
        rx.compare("v", "mouse", by="arm", **options | {"ci": "wald"}),
    ]
    for name in ("estimate", "rank-sum", "spearman"):
        flags = COMMANDS[name].format("v").removesuffix(" --no-odds-ratio")
        found.append(run(f"{flags} --{option} site", frame))
    assert [str(one).count("numbering starts again") for one in found] == [count] * 7


@pytest.mark.parametrize(("label", "expected"), [(-999, ["missing_code"]), (N_CLUSTERS, [])])
def test_a_code_among_the_labels_is_reported_once(label, expected, run):
    frame = STUDY.with_columns(mouse=np.where(LOST, label, CLUSTER))
    for name in ("rank_icc", "compare", "rank_sum_test", "spearman x"):
        assert kinds(FUNCTIONS[name], "v", frame.with_columns(v=LATENT)) == expected
    assert reported(run(COMMANDS["estimate"].format("other"), frame)) == expected


def test_a_design_that_is_declared_as_paired_needs_no_note():
    options = {"by": "group", "data": case("restart"), "odds_ratio": False}
    assert SHARED in str(rx.rank_sum_test("size", "mouse", **options))
    assert SHARED not in str(rx.rank_sum_test("size", "mouse", strata="mouse", **options))


def test_rounding_that_decides_a_paired_test_or_a_correlation_within(run):
    paired, within = case("rounding_paired"), case("rounding_within")
    options = {"by": "run", "strata": "question", "data": paired, "odds_ratio": False}
    assert kinds(rx.rank_sum_test, "score", "question", **options) == ["rounding"]
    assert kinds(rx.spearman, "change", "before", "patient", data=within) == ["rounding"]
    command = "rank-sum --value score --cluster question --by run --strata question"
    assert reported(run(command, paired)) == ["rounding"]
    assert reported(run("spearman --value change before --cluster patient", within)) == ["rounding"]


def test_minus_one_is_named_and_the_advice_works(run):
    table, command = case("minus_one"), "agreement --wide --value judge*"
    assert kinds(rx.agreement, table.drop("item")) == ["missing_code"]
    assert run(command, table).count("--missing -1") == 1
    assert "0.7347" in run(f"{command} --missing -1", table)
    assert "--missing -1" not in run(f"{command} --keep -1", table)


def test_a_real_grade_of_minus_one_draws_no_warning(run):
    frame = STUDY.with_columns(v=GRADES - 1)
    assert kinds(FUNCTIONS["rank_icc"], "v", frame) == []
    assert "warning" not in run(COMMANDS["estimate"].format("v"), frame)


def test_nine_raters_who_agree_are_no_code(run):
    yes = np.array([0, 1, 8, 9, 9, 0] * 5)
    table = pl.DataFrame({"no": 9 - yes, "yes": yes})
    assert reported(run("agreement --counts --value no yes", table)) == []


def test_grades_in_words_pass_only_in_the_order_of_their_scale(run):
    table, scale = case("word_counts"), ("poor", "fair", "good", "excellent")
    for order in itertools.permutations(scale):
        found = kinds(rx.agreement, table.select(order), counts=True, **QUICK)
        assert found == ["grade_order"] * (order not in (scale, scale[::-1])), order
    assert run("agreement --counts --value *", table).count("order of their columns") == 1
    alphabetical = table.select(scale).rename(dict(zip(scale, "ABCD", strict=True)))
    assert kinds(rx.agreement, alphabetical, counts=True) == []


@pytest.mark.parametrize("grouping", ["cluster", "strata"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_sample_of_many_shuffled_rows_sees_within_clusters_and_strata(grouping, dtype):
    rng = np.random.default_rng(1)
    labels = rng.permutation(60_000) // 3
    level, before = rng.uniform(1, 2, 20_000).astype(dtype)[labels], rng.random(60_000, dtype)
    cluster, strata = (labels, None) if grouping == "cluster" else (np.arange(60_000) // 4, labels)
    for x, expected in ((level + before - before, ["rounding"]), (level, []), (before, [])):
        assert kinds(rx.rank_icc, x, cluster, strata=strata, **QUICK) == expected


def test_one_code_among_many_rows_is_found_unless_its_row_is_left_out():
    x, cluster = np.random.default_rng(2).normal(size=20_000), np.arange(20_000) // 4
    x[12_345] = 999
    assert kinds(rx.rank_icc, x, cluster, **QUICK) == ["missing_code"]
    omit = {"nan_policy": "omit", **QUICK}
    assert kinds(rx.rank_icc, x, cluster, frequency=1 * (x != 999), **QUICK) == []
    assert kinds(rx.rank_icc, np.ma.masked_equal(x, 999), cluster, **omit) == []
    assert kinds(rx.rank_icc, x, np.where(x == 999, np.nan, cluster), **omit) == []


def test_constant_outcomes_are_named_among_many():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(len(CLUSTER), 1500))
    assert kinds(rx.rank_icc, x.astype(np.float32), CLUSTER, **QUICK) == []
    assert kinds(rx.rank_icc, rng.poisson(np.exp(x)), CLUSTER, **QUICK) == []
    x[:, [7, 1234]] = VALUES["constant"][2][:, None]
    (warning,) = caught(rx.rank_icc, x, CLUSTER, **QUICK)
    assert warning.outcomes == (7, 1234)


def test_an_overall_icc_leaves_out_what_is_constant_but_for_rounding():
    real = LATENT[:, None] + np.random.default_rng(4).normal(size=(len(CLUSTER), 5))
    x = np.insert(real, 2, VALUES["constant"][2], axis=1)
    for call in (
        lambda x: rx.overall_icc(x, CLUSTER),
        lambda x: rx.compare(x, CLUSTER, by=CLUSTER % 2, overall=True).groups,
    ):
        with pytest.warns(rx.RankICCWarning, match="in outcome 2, varies only by rounding"):
            found = call(x)
        assert "Left out 1 outcome that" in str(found)
        assert np.all(found.n_outcomes == 5)
        np.testing.assert_allclose(found.confidence_interval, call(real).confidence_interval)


RESIDUE = (BEFORE + 0.1) - BEFORE - 0.1  # 0, but for rounding


@pytest.mark.parametrize("constant", [VALUES["constant"][2], RESIDUE], ids=["near 1", "near 0"])
@pytest.mark.parametrize("storage", ["dense", "sparse", "dask"])
def test_rounding_is_left_out_of_an_overall_icc_in_any_storage(storage, constant):
    real = LATENT[:, None] + np.random.default_rng(4).normal(size=(len(CLUSTER), 3))
    real[:, 0] *= 1e-17  # A small unit is no rounding.
    x = np.insert(real, 2, constant, axis=1)
    if storage == "dask":
        x = pytest.importorskip("dask.array").from_array(x, chunks=(-1, 2))
    x = scipy.sparse.csr_array(x) if storage == "sparse" else x
    for call in (
        lambda x: rx.overall_icc(x, CLUSTER),
        lambda x: rx.compare(x, CLUSTER, by=CLUSTER % 2, overall=True).groups,
    ):
        with pytest.warns(rx.RankICCWarning) as warned:
            found = call(x)
        assert [one.message.outcomes for one in warned] == [(2,)]
        assert np.all(found.n_outcomes == 3)
        np.testing.assert_allclose(found.confidence_interval, call(real).confidence_interval)


def test_other_libraries_are_checked_too(lib):
    for values in ("999", "tenths in two ways"):
        kind, _, column = VALUES[values]
        x = np.where(LOST, np.nextafter(np.float32(column), np.float32(9)), np.float32(column))
        x = x if kind == "rounding" else column
        assert kinds(rx.rank_icc, lib(x), lib(CLUSTER), **QUICK) == [kind]


def test_a_sparse_matrix_is_not_made_dense_for_the_checks():
    x = scipy.sparse.csr_array(np.stack([VALUES["999"][2]] * 2, axis=1))
    assert kinds(rx.rank_icc, x, CLUSTER, **QUICK) == []
