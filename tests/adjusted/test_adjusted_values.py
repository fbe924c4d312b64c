"""`strata=` and `covariates=` give the right numbers."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankicc_xp as rx
from tests import oracle
from tests.libraries import Library, host
from tests.reference import FOLDERS, load
from tests.samples import allow_warnings, ragged, resampled_rows

TABLES = [path for folder in FOLDERS if (path := folder / "adjusted/reference.csv").exists()]
REFERENCE = pl.concat(map(pl.read_csv, TABLES)).unique(maintain_order=True).to_dicts()
KINDS = pytest.mark.parametrize("kind", ["strata", "covariates"])


def name(row):
    return "-".join(row[key] for key in ("data", "adjustment", "columns", "weights"))


def reference_call(row, **options):
    options |= {row["adjustment"]: row["columns"].split("/"), "weights": row["weights"]}
    data = load(f"adjusted/{row['data']}")
    return rx.rank_icc(row["outcome"], row["cluster"], data=data, **options), data


def example(kind, groupings=1, seed=0, outermost=12, decimals=0):
    """Return ragged data, an adjustment for them, and the oracle's scorer."""
    x, labels = ragged(seed, groupings, outermost=outermost, decimals=decimals)
    rng = np.random.default_rng(seed)
    if kind == "strata":
        strata = rng.integers(3, size=len(x))
        return x + strata, labels, strata, oracle.within_strata(x + strata, strata)
    z = np.column_stack([x + 2 * rng.normal(size=len(x)), np.sin(labels[0])])
    return x, labels, z, oracle.given_covariates(x, z)


@pytest.mark.parametrize("row", REFERENCE, ids=name)
def test_the_reference_results(row):
    result, data = reference_call(row)
    assert result.estimate == pytest.approx(row["estimate"], abs=1e-8)
    assert result.standard_error == pytest.approx(row["standard_error"], rel=1e-5)
    assert result.n_obs == row["n_obs"]
    if (row["adjustment"], row["weights"]) == ("covariates", "obs"):
        assert_allclose(result.residuals, data["orm_residual"], rtol=0, atol=1e-8)


@pytest.mark.parametrize("row", [REFERENCE[0], REFERENCE[4]], ids=name)
def test_the_reference_on_every_library(lib, row):
    data = load("adjusted/epil")
    columns = lib(data[row["columns"].split("/")].to_numpy())
    result = rx.rank_icc(lib(data["y"]), lib(data["subject"]), **{row["adjustment"]: columns})
    lib.assert_close(result.estimate, row["estimate"], 1e-8)
    assert_allclose(host(result.standard_error), row["standard_error"], rtol=1e-5)
    if row["adjustment"] == "covariates":
        lib.assert_close(result.residuals, data["orm_residual"], 1e-8)
        lib.assert_close(result.coefficients, reference_call(row)[0].coefficients)


def test_with_a_binary_outcome_and_covariate_the_coefficient_is_the_log_odds_ratio():
    x, z, counts = [0, 1, 0, 1] * 2, [0, 0, 1, 1] * 2, [9, 3, 2, 7, 1, 2, 2, 4]
    result = rx.rank_icc(x, [0] * 4 + [1] * 4, frequency=counts, covariates={"dose": z}, ci=None)
    assert result.covariate_names == ("dose",)
    assert_allclose(result.coefficients, [np.log((11 / 4) / (5 / 10))], rtol=1e-12)


@allow_warnings
@KINDS
@pytest.mark.parametrize(
    ("groupings", "weights"),
    [(1, "obs"), (1, "ess"), (1, "combination"), (1, "given"), (2, "clusters"), (3, "level2")],
)
def test_estimate_and_error_equal_the_definition(kind, groupings, weights):
    x, labels, by, scorer = example(kind, groupings, outermost=12 // groupings + 2)
    if weights == "given":
        weights = np.random.default_rng(1).exponential(size=len(x))
    result = rx.rank_icc(x, *labels, weights=weights, tol=1e-13, **{kind: by})
    options = {"scorer": scorer}
    if isinstance(weights, str) and weights in ("ess", "combination"):
        options["icc"] = oracle.literal_fixed_point(x, labels, weights, **options)
    for level in range(groupings):
        estimate = oracle.literal_icc(x, labels, level, weights, **options)
        error = oracle.literal_standard_error(x, labels, level, weights, **options)
        assert np.ravel(result.estimate)[level] == pytest.approx(estimate, abs=1e-10)
        assert np.ravel(result.standard_error)[level] == pytest.approx(error, abs=1e-10)


@allow_warnings
@KINDS
@pytest.mark.parametrize(
    ("groupings", "weights", "decimals"), [(1, "obs", 9), (1, "ess", 0), (2, "clusters", 1)]
)
def test_each_replicate_is_the_estimate_of_the_resampled_rows(kind, groupings, weights, decimals):
    x, labels, by, _ = example(kind, groupings, outermost=20, decimals=decimals)
    counts = np.random.default_rng(2).multinomial(20, np.full(20, 0.05), size=6)
    options = {"weights": weights, "tol": 1e-12}
    result = rx.bootstrap(x, *labels, multiplicities=counts, **options, **{kind: by})
    for multiplicity, replicate in zip(counts, result.bootstrap_distribution.T, strict=True):
        rows, outer = resampled_rows(multiplicity, labels[0])
        inner = (label[rows] for label in labels[1:])
        alone = rx.rank_icc(x[rows], outer, *inner, **options, **{kind: by[rows]})
        assert_allclose(replicate, alone.estimate, rtol=0, atol=1e-10)


@allow_warnings
@KINDS
def test_the_jackknife_and_both_bootstraps_adjust_again(kind):
    x, (cluster,), by, _ = example(kind, outermost=25)
    used = [unit for unit in np.unique(cluster) if np.sum(cluster == unit) > 1]
    keep = [cluster != unit for unit in used]
    deleted = [rx.rank_icc(x[k], cluster[k], **{kind: by[k]}).estimate for k in keep]
    result = rx.rank_icc(x, cluster, ci="jackknife", **{kind: by})
    assert result.standard_error == pytest.approx(np.std(deleted) * np.sqrt(len(used) - 1))
    for scheme in ("cluster", "two-stage"):
        first, second, plain = (
            rx.bootstrap(x, cluster, scheme=scheme, n_resamples=9, rng=0, **options)
            for options in ({kind: by}, {kind: by, "batch": 2}, {})
        )
        assert_allclose(first.bootstrap_distribution, second.bootstrap_distribution, atol=1e-13)
        assert np.abs(first.bootstrap_distribution - plain.bootstrap_distribution).min() > 1e-6


@allow_warnings
@KINDS
def test_frequencies_gaps_and_many_outcomes_equal_their_rows(kind):
    x, labels, by, _ = example(kind, 2)
    rng = np.random.default_rng(3)
    x = np.column_stack([x, np.where(rng.random(len(x)) < 0.2, np.nan, x > 0), -(x**3)])
    by, frequency = by.astype(float), rng.integers(3, size=len(x))
    by[::11] = np.nan
    result = rx.rank_icc(x, *labels, frequency=frequency, nan_policy="omit", **{kind: by})
    for outcome, values in enumerate(x.T):
        complete = ~np.isnan(np.column_stack([values, by])).any(axis=1)
        rows = np.repeat(np.arange(len(x)), frequency * complete)
        alone = rx.rank_icc(values[rows], *(label[rows] for label in labels), **{kind: by[rows]})
        assert_allclose(result.estimate[:, outcome], alone.estimate, atol=1e-10)
        assert_allclose(result.standard_error[:, outcome], alone.standard_error, atol=1e-10)
        if kind == "covariates":
            assert_allclose(result.coefficients[:, outcome], alone.coefficients, atol=1e-8)
            assert_allclose(result.residuals[:, outcome, rows], alone.residuals, atol=1e-10)
            assert np.isnan(result.residuals[:, outcome, frequency * complete == 0]).all()
    invalid = rx.rank_icc(x, *labels, nan_policy="propagate", **{kind: by})
    assert np.isnan(invalid.estimate).all()


@allow_warnings
@KINDS
def test_an_increasing_transform_changes_nothing(kind):
    x, labels, by, _ = example(kind, decimals=1)
    first, second = (rx.rank_icc(values, *labels, **{kind: by}) for values in (x, np.exp(9 * x)))
    assert (first.estimate, first.standard_error) == (second.estimate, second.standard_error)


@pytest.mark.parametrize(("scale", "origin"), [(1, 1e9), (1e9, 0), (1e-200, 0), (-1e200, 1e203)])
def test_a_covariates_units_and_origin_do_not_matter(scale, origin):
    data = load("adjusted/epil")
    z = data["period", "progabide"].to_numpy().astype(float)
    plain, moved = (
        rx.rank_icc(data["y"], data["subject"], covariates=columns)
        for columns in (z, z * [scale, 1] + [origin, 0])
    )
    assert moved.estimate == pytest.approx(plain.estimate, abs=1e-12)
    assert moved.standard_error == pytest.approx(plain.standard_error, abs=1e-12)
    assert_allclose(moved.coefficients * [scale, 1], plain.coefficients, rtol=1e-10)


def test_one_stratum_is_no_adjustment():
    x, cluster = np.random.default_rng(0).poisson(2, 60), np.arange(60) // 3
    plain, within = rx.rank_icc(x, cluster), rx.rank_icc(x, cluster, strata=np.zeros(60))
    assert_allclose(within.confidence_interval, plain.confidence_interval, atol=1e-14)


class TestOnJax:
    @allow_warnings
    @KINDS
    def test_under_jit_with_all_data_traced_and_the_error_from_autodiff(self, kind, monkeypatch):
        jax = pytest.importorskip("jax")
        x, (cluster,), by, _ = example(kind)
        expected = rx.rank_icc(x, cluster, **{kind: by})
        monkeypatch.delattr("rankicc_xp._core.gradient.written_out_gradient")
        with Library("jax64").context():
            result = jax.jit(lambda x, c, by: rx.rank_icc(x, c, **{kind: by}))(x, cluster, by)
        assert_allclose(result.confidence_interval, expected.confidence_interval, atol=1e-10)
        assert_array_equal(result.covariate_names, expected.covariate_names)

    @allow_warnings
    @KINDS
    def test_a_bootstrap_under_jit_keeps_an_origin_that_float32_cannot_hold(self, kind):
        jax = pytest.importorskip("jax")
        x, (cluster,), by, _ = example(kind, outermost=20)
        counts = np.random.default_rng(2).multinomial(20, np.full(20, 0.05), size=4)
        options = {"multiplicities": counts, "ci": None, kind: by + 1e9}
        result = jax.jit(lambda x: rx.bootstrap(x, cluster, **options))(x)
        expected = rx.bootstrap(x, cluster, **options).bootstrap_distribution
        assert_allclose(result.bootstrap_distribution, expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("shape", ["strong", "cauchy", "lognormal"])
def test_the_fit_reaches_its_maximum_with_strong_or_skewed_covariates(shape):
    rng = np.random.default_rng(1)
    cluster = np.arange(5000) // 5
    rest = rng.normal(size=1000)[cluster] + rng.normal(size=5000)
    normal, cauchy = rng.normal(size=5000), rng.standard_cauchy(5000)
    z = {"strong": 100 * normal, "cauchy": cauchy, "lognormal": np.exp(3 * normal)}[shape]
    result = rx.rank_icc(z + rest, cluster, covariates=z)
    # The slope's own likelihood equation.
    assert abs(np.mean(result.residuals * z)) < 1e-9 * np.std(z)
    assert_allclose(result.estimate, rx.rank_icc(rest, cluster).estimate, atol=0.03)
