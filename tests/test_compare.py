import pickle
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from benchmarks.studies.compare import unequal_row
from benchmarks.studies.paper.extensions import adjusted_row, compared_row
from rankicc_xp._core.sample import arrange
from tests.libraries import host
from tests.samples import allow_warnings, ragged

VISITS = rx.datasets.epilepsy()


def devices(n=40, seed=0):
    """Three devices, the last the noisiest, that each measure the same patients three times."""
    rng, patient = np.random.default_rng(seed), np.arange(3 * n) // 3
    x = rng.normal(size=n)[patient, None] + rng.normal(size=(3 * n, 3)) * [0.6, 0.7, 1.5]
    return x, patient


@allow_warnings
@pytest.mark.parametrize(
    "kind", ["weights", "sampling_weights", "frequency", "strata", "covariates"]
)
def test_each_group_is_rank_icc_of_its_own_rows(kind):
    x, labels = ragged(0, 2, outermost=40, fewest=2)
    rng = np.random.default_rng(0)
    x, by = np.column_stack([x, np.where(rng.random(len(x)) < 0.1, np.nan, x**2)]), labels[0] % 3
    extra, options = rng.integers(1, 3, len(x)), {"nan_policy": "omit", "ci": "jackknife"}
    result = rx.compare(x, *labels, by=by, **options, **{kind: extra})
    assert result.pairs == (("0", "1"), ("0", "2"), ("1", "2"))
    assert result.groups.estimate.shape == result.pvalue.shape == (2, 2, 3)
    alone = [
        rx.rank_icc(x[rows], *(label[rows] for label in labels), **options, **{kind: extra[rows]})
        for rows in (by == 0, by == 1, by == 2)
    ]
    for index, expected in enumerate(alone):
        limits = np.array(result.groups.confidence_interval)[..., index]
        assert_allclose(limits, expected.confidence_interval, atol=1e-10)
    assert_allclose(result.difference[..., 1], alone[0].estimate - alone[2].estimate, atol=1e-10)


def test_separate_groups_add_their_variances():
    result = rx.compare("seizures", "patient", by="treatment", data=VISITS, ci="wald")
    assert_allclose(result.standard_error, np.hypot(*result.groups.standard_error))


def test_shared_clusters_give_the_spread_of_a_joint_bootstrap():
    x, patient = devices(600)
    result = rx.compare(x, patient, ci="wald")
    replicates = rx.bootstrap(x, patient, n_resamples=4000, rng=0).bootstrap_distribution
    assert result.standard_error[0] == pytest.approx(np.std(replicates[0] - replicates[1]), 0.04)
    assert result.standard_error[0] < 0.85 * np.hypot(*result.groups.standard_error[:2])
    halves = np.subtract(*result.confidence_interval[::-1]) / 2
    assert_allclose(halves, 1.96 * result.standard_error, rtol=0.02)


def test_long_and_wide_data_give_one_comparison(lib):
    x, patient = devices()
    expected = rx.compare(x, patient, ci=None)
    result = rx.compare(lib(x.ravel()), np.repeat(patient, 3), by=lib(np.arange(360) % 3), ci=None)
    assert type(result.pvalue) is type(result.groups.estimate) is type(lib(x))
    lib.assert_close(result.pvalue, expected.pvalue)
    lib.assert_close(result.confidence_interval.low, expected.confidence_interval.low)
    assert host(result.pvalue)[1] < 0.01 < host(result.pvalue)[0]


def test_the_interval_reaches_zero_at_the_level_of_the_pvalue():
    x, patient = devices(30)
    for pair, pvalue in enumerate(rx.compare(x, patient, ci=None).pvalue):
        limits = rx.compare(x, patient, ci=None, confidence_level=1 - pvalue).confidence_interval
        assert np.abs(limits)[:, pair].min() < 1e-6


def test_swapping_the_groups_mirrors_the_result():
    x, patient = devices()
    first, second = (rx.compare(part, patient, ci=None) for part in (x[:, ::2], x[:, ::-2]))
    assert_allclose(first.confidence_interval, -np.array(second.confidence_interval[::-1]))
    assert_allclose(first.pvalue, second.pvalue)


def test_outcomes_in_one_order_do_not_differ():
    x, patient = devices()
    result = rx.compare(np.column_stack([x[:, 0], np.exp(x[:, 0]), -x[:, 0]]), patient)
    assert_allclose(result.pvalue, 1)
    assert_allclose(result.confidence_interval, 0, atol=1e-7)


def test_the_tables_name_the_groups_and_survive_a_pickle():
    result = rx.compare("seizures", "patient", by="treatment", data=VISITS)
    result = pickle.loads(pickle.dumps(result))
    assert result.to_frame()["outcome"].to_list() == ["seizures: placebo - progabide"]
    assert result.groups.to_frame()["n_clusters"].to_list() == [28, 31]
    for cell in ("seizures: placebo ", f"{result.pvalue[0]:.4g}"):
        assert cell in str(result)
        assert cell in result._repr_html_()


def test_rows_without_a_group_follow_the_nan_policy():
    gaps = VISITS.with_columns(pl.when(pl.col("patient") > 3).then("treatment"))
    arguments, options = ("seizures", "patient"), {"by": "treatment", "ci": None}
    with pytest.raises(ValueError, match=r"by has 12 missing.* in 'treatment'"):
        rx.compare(*arguments, data=gaps, **options)
    for data in (gaps, gaps.lazy()):
        omitted = rx.compare(*arguments, data=data, nan_policy="omit", **options)
        assert_allclose(omitted.pvalue, rx.compare(*arguments, data=VISITS[12:], **options).pvalue)
    assert np.isnan(rx.compare(*arguments, data=gaps, nan_policy="propagate", **options).pvalue)


def test_perfect_agreement_has_a_difference_but_no_test():
    x, patient = devices()
    with pytest.warns(rx.RankICCWarning, match="no interval or p-value"):
        result = rx.compare(np.column_stack([patient, x[:, 0]]), patient, ci=None)
    assert result.difference > 0
    assert np.isnan(result.pvalue)


@pytest.mark.parametrize(
    ("by", "message"),
    [
        (None, "Pass by=, or two or more"),
        (np.ones(236), "1 distinct"),
        (np.arange(236), "too small"),
    ],
)
def test_nothing_to_compare_is_refused(by, message):
    with pytest.raises(ValueError, match=message):
        rx.compare("seizures", "patient", by=by, data=VISITS)


def test_adjusted_groups_are_compared_in_every_library(lib):
    if lib.name == "jax":
        pytest.skip("Compiling these fits takes too long.")
    x, cluster, by = two_groups((20, 20))
    options = {"ci": None, "by": [by, cluster >= 0]}
    for kind in ("strata", "covariates"):
        z = np.arange(len(x)) % 2
        expected = rx.compare(x, cluster, **options, **{kind: z})
        result = rx.compare(lib(x), lib(cluster), **options, **{kind: lib(z)})
        lib.assert_close(result.pvalue, expected.pvalue)


@pytest.mark.parametrize("design", ["shared", "separate"])
def test_a_slice_of_the_study_of_size(design):
    assert 0.04 <= compared_row(design, (30, 30), "continuous", "3", 0.3, 4000)["size"] <= 0.065


def test_a_slice_of_the_study_of_adjusted_coverage():
    assert 0.93 <= adjusted_row("strata", "continuous", 30, 6, 0.3, 2000)["coverage"] <= 0.97


def test_ordered_categories_decide_the_order_of_the_groups():
    visits, order = rx.datasets.epilepsy(), ("progabide", "placebo")
    ordered = visits.with_columns(pl.col("treatment").cast(pl.String).cast(pl.Enum(order)))
    in_pandas = visits.to_pandas().astype({"treatment": pd.CategoricalDtype(order, ordered=True)})
    plain, *turned = (
        rx.compare("seizures", "patient", by="treatment", data=data)
        for data in (visits, ordered, in_pandas, ordered.lazy())
    )
    for result in turned:
        assert result.pairs == (order,)
        assert_allclose(result.difference, -plain.difference)


def test_a_warning_counts_the_groups():
    with pytest.warns(rx.RankICCWarning, match="for 4 of 4 groups"):
        rx.compare("seizures", "patient", by="period", data=rx.datasets.epilepsy())


def two_groups(counts, n_outcomes=1):
    """Clusters of 5 with one ICC, numbered through both groups."""
    rng, cluster = np.random.default_rng(0), np.arange(5 * sum(counts)) // 5
    x = rng.normal(size=(sum(counts), n_outcomes))[cluster]
    return x + rng.normal(size=x.shape), cluster, np.where(cluster < counts[0], "large", "small")


def warnings_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    return result, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("kind", ["strata", "covariates"])
def test_a_group_gets_the_warning_that_rank_icc_gives_its_rows(kind):
    x, cluster, by = two_groups((400, 60))
    site, small = (cluster % 20).astype(str), by == "small"
    _, (alone,) = warnings_of(rx.rank_icc, x[small], cluster[small], **{kind: site[small]})
    _, (own, bias) = warnings_of(rx.compare, x, cluster, by=by, ci=None, **{kind: site})
    assert own == f"{alone} This holds for 1 of 2 groups of 'by': 'small'."
    assert "that alone makes 'large - small' about +0.1" in bias


def test_a_slice_of_the_study_of_unequal_adjustment():
    unequal = unequal_row("strata", (400, 60), 20, "5", 0.3, 200)
    assert unequal["size"] > 0.4
    assert unequal["warned"] == 1
    merged = unequal_row("strata", (400, 60), 2, "5", 0.3, 600)
    assert merged["size"] < 0.075
    assert merged["warned"] == 0


def test_a_covariate_that_is_an_id_in_one_group_is_refused():
    x, cluster, by = two_groups((400, 20))
    with pytest.raises(ValueError, match=r"Where 'by' is 'small': .* looks like an id"):
        rx.compare(x, cluster, by=by, covariates=(cluster % 20).astype(str))


@pytest.mark.parametrize("fault", ["constant", "text", "collinear"])
def test_a_covariate_that_one_group_cannot_use_does_it_no_harm(fault):
    x, cluster, by = two_groups((40, 40))
    (age, dose), small = np.random.default_rng(1).normal(size=(2, len(x))), by == "small"
    dose = np.where(small, 2 * age if fault == "collinear" else 1, dose)
    dose = (dose > 0).astype(str) if fault == "text" else dose
    options = {"by": by, "covariates": {"age": age, "dose": dose}, "ci": None}
    result, (message,) = warnings_of(rx.compare, x, cluster, **options)
    assert "'dose'" in message
    assert message.endswith("1 of 2 groups of 'by': 'small'.")
    alone = rx.rank_icc(x[small], cluster[small], covariates=age[small])
    assert_allclose(result.groups.estimate[:, 1], alone.estimate)
    assert np.isnan(result.groups.coefficients[0, :, 1]).tolist() == [False, True]
    with pytest.raises(ValueError, match=r"^(covariates is constant|The covariates .* collinear)"):
        rx.compare(
            x[small], cluster[small], by=cluster[small] % 2, covariates=[age[small], dose[small]]
        )


def test_each_group_has_the_coefficients_of_its_own_categories():
    x, cluster, by = two_groups((60, 60))
    small = by == "small"
    site = np.array(list("abcd"))[np.arange(len(x)) % 3 + small]
    groups = rx.compare(x[:, 0], cluster, by=by, covariates={"site": site}, ci=None).groups
    assert groups.covariate_names == ("site[b]", "site[c]", "site[d]")
    first, second = (
        rx.rank_icc(x[rows, 0], cluster[rows], covariates=site[rows]).coefficients
        for rows in (~small, small)
    )
    assert_allclose(groups.coefficients, [[*first, np.nan], [np.nan, *second]])


@pytest.mark.parametrize("rows", [slice(1), slice(None)], ids=["one row", "every row"])
@pytest.mark.parametrize("column", ["x", "cluster", "covariates", "strata"])
def test_a_propagated_nan_stays_in_its_group(column, rows):
    x, cluster, _ = two_groups((45, 45))
    data = {"x": x[:, 0], "cluster": 1.0 * cluster, "z": np.arange(len(x)) % 5.0}
    options = {"by": cluster % 3, "data": data, "nan_policy": "propagate", "ci": None}
    options["strata" if column == "strata" else "covariates"] = "z"
    whole = rx.compare("x", "cluster", **options)
    data.get(column, data["z"])[np.flatnonzero(cluster % 3 == 1)[rows]] = np.nan
    result = rx.compare("x", "cluster", **options)
    assert_allclose(result.groups.estimate, whole.groups.estimate * [1, np.nan, 1])
    assert_allclose(result.pvalue, whole.pvalue * [np.nan, 1, np.nan])


def test_a_group_with_no_value_says_so():
    x, cluster, by = two_groups((30, 30))
    x[by == "small"] = np.nan
    with pytest.warns(rx.RankICCWarning, match="missing in every row.*'small'"):
        result = rx.compare(x, cluster, by=by, covariates=cluster % 7, nan_policy="omit")
    assert np.isnan(result.groups.estimate).tolist() == [[False, True]]


def test_several_columns_are_crossed_as_strata_are():
    visits = VISITS.with_columns(late=pl.col("period") > 2)
    by, options = ["treatment", "late"], {"data": visits, "ci": None}
    expected = rx.compare("seizures", "patient", by=visits[by].rows(), **options)
    forms = by, visits[by], visits[by].to_pandas(), [visits[name].to_numpy() for name in by]
    for given, data in [*((form, visits) for form in forms), (by, visits.lazy())]:
        result = rx.compare("seizures", "patient", by=given, data=data, ci=None)
        assert result.names[:3] == ("placebo, False", "placebo, True", "progabide, False")
        assert_allclose(result.pvalue, expected.pvalue)


def test_each_group_is_sorted_once(monkeypatch):
    lengths = []

    def counted(backend, sample, *scoring, **options):
        lengths.append(sample.outcomes.shape[-1])
        return arrange(backend, sample, *scoring, **options)

    monkeypatch.setattr("rankicc_xp._core.model.arrange", counted)
    rx.compare("seizures", "patient", by="treatment", data=VISITS)
    assert lengths == [112, 124]


def test_pairs_in_several_blocks_are_those_of_a_call_for_each():
    x, cluster, _ = two_groups((15, 15), 70)
    result = rx.compare(x, cluster, ci=None)
    last = rx.compare(x[:, -2:], cluster, ci=None)
    assert result.pvalue.shape == (2415,)
    assert_allclose(np.array(result.confidence_interval)[:, -1:], last.confidence_interval)


def test_millions_of_pairs_across_axes_are_refused_with_a_call_that_works():
    x, cluster, _ = two_groups((15, 15), 4000)
    x = x.reshape(150, 2, 2000)
    with pytest.raises(ValueError, match="7,998,000 pairs") as refusal:
        rx.compare(x, cluster)
    call = re.search(r"compare\(.*?\)", str(refusal.value))[0]
    result = eval(call, {"compare": rx.compare, "x": x[..., :3], "cluster": cluster})
    assert_allclose(result.pvalue[2], rx.compare(x[..., 2], cluster).pvalue)
