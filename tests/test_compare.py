import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from benchmarks.paper.extensions import adjusted_row, compared_row
from tests.libraries import host
from tests.samples import allow_warnings, ragged

VISITS = rx.datasets.epilepsy()


def devices(n=40, seed=0):
    """Three devices, the last the noisiest, that each measure the same patients three times."""
    rng, patient = np.random.default_rng(seed), np.arange(3 * n) // 3
    x = rng.normal(size=n)[patient, None] + rng.normal(size=(3 * n, 3)) * [0.6, 0.7, 1.5]
    return x, patient


@allow_warnings
@pytest.mark.parametrize("kind", ["weights", "frequency", "strata", "covariates"])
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


def test_a_trace_is_refused():
    x, patient = devices()
    with pytest.raises(TypeError, match="compare cannot run under jit"):
        pytest.importorskip("jax").jit(lambda x: rx.compare(x, patient))(x)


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
