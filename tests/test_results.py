import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankicc_xp as rx
from rankicc_xp._backends import backend_of
from tests.libraries import host

PASTES = rx.datasets.pastes().with_columns(coarse=pl.col("strength").round(0))
NESTED = (["strength", "coarse"], "batch", "cask")


def every_kind():
    return [
        rx.rank_icc(*NESTED, data=PASTES, ci="jackknife"),
        rx.fisher_icc("strength", "batch", data=PASTES, ci=None),
        rx.bootstrap(*NESTED, data=PASTES, multiplicities=1 + np.eye(10)),
        rx.permutation_test("strength", "batch", data=PASTES, n_resamples=5, rng=0),
    ]


def every_adjusted_kind():
    visits, names = rx.datasets.epilepsy(baseline=True), ("seizures", "patient")
    counts = 1 + np.eye(59)[:3]
    return [
        rx.rank_icc(*names, data=visits, covariates=["treatment", "baseline"], ci="auto"),
        rx.bootstrap(*names, data=visits, covariates="age", multiplicities=counts, ci="normal"),
        rx.permutation_test(*names, data=visits, strata="period", n_resamples=19, rng=0),
        rx.compare(*names, by="treatment", data=visits),
        rx.rank_icc(*NESTED, data=PASTES),
    ]


def assert_same_fields(first, second):
    assert type(first) is type(second)
    for field in dataclasses.fields(first):
        np.testing.assert_equal(getattr(first, field.name), getattr(second, field.name))


def test_fields_are_arrays_of_the_inputs_library_on_its_device(lib):
    x, cluster = lib(np.arange(24.0).reshape(12, 2) % 7), lib(np.arange(12) // 3)
    result = rx.bootstrap(x, cluster, n_resamples=5, rng=0)
    names = ["estimate", "standard_error", "n_obs", "n_clusters", "converged", "n_undefined"]
    for field in [*(getattr(result, name) for name in names), *result.confidence_interval]:
        assert backend_of(field) == backend_of(x)
        assert field.shape == (2,)
    assert result.bootstrap_distribution.shape == (2, 5)
    assert_array_equal(result.to_frame()["estimate"], host(result.estimate))


def test_a_single_numpy_result_holds_scalars_and_cannot_be_changed():
    result = rx.rank_icc("strength", "batch", data=PASTES)
    assert isinstance(result.estimate, float)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.estimate = 1


class TestFrames:
    def test_one_row_for_each_outcome_and_level_under_their_names(self):
        frame = rx.rank_icc(*NESTED, data=PASTES).to_frame()
        assert frame.columns == [
            *("outcome", "level", "estimate", "standard_error", "ci_low", "ci_high"),
            *("n_obs", "n_clusters", "converged"),
        ]
        assert frame.height == 4
        for row in frame.iter_rows(named=True):
            alone = rx.rank_icc(row["outcome"], "batch", "cask", data=PASTES)
            level = ["batch", "cask"].index(row["level"])
            assert_allclose(row["estimate"], alone.estimate[level])
            assert_allclose(row["ci_high"], alone.confidence_interval.high[level])
            assert row["n_clusters"] == [10, 30][level]

    @pytest.mark.parametrize(
        ("data", "kind"),
        [(PASTES, pl.DataFrame), (PASTES.to_pandas(), pd.DataFrame), (PASTES.to_arrow(), pa.Table)],
    )
    def test_the_library_follows_the_input(self, data, kind):
        result = rx.rank_icc("strength", "batch", data=data)
        assert isinstance(result.to_frame(), kind)
        assert isinstance(result.to_frame("pandas"), pd.DataFrame)
        with pytest.raises(ValueError, match="'polars', 'pandas' or 'pyarrow'"):
            result.to_frame("excel")

    def test_unnamed_outcomes_and_levels_are_numbered(self):
        x = np.random.default_rng(0).normal(size=(60, 2, 2))
        result = rx.rank_icc(x, PASTES["batch"].to_numpy(), PASTES["cask"].to_numpy())
        frame = result.to_frame()
        assert frame.row(5)[:3] == ("1,0", "level2", result.estimate[1, 1, 0])


class TestDisplay:
    def test_text(self):
        assert str(rx.rank_icc("seizures", "patient", data=rx.datasets.epilepsy())) == (
            "Rank ICC (weights: obs) with 95% Wald interval\n"
            "outcome   level    estimate  std_error  ci_low  ci_high  n_obs  n_clusters\n"
            "seizures  patient    0.6582     0.0677  0.5254   0.7910    236          59\n"
            'With 59 clusters, this interval may be too narrow; try ci="auto".'
        )

    @pytest.mark.parametrize(
        ("n", "ci", "hinted"),
        [
            (99, "wald", True),
            (100, "wald", False),
            (20, "fisher", True),
            (20, "jackknife", False),
            (20, "auto", False),
            (20, None, False),
        ],
    )
    def test_auto_is_suggested_with_few_clusters(self, n, ci, hinted):
        x = np.random.default_rng(0).normal(size=2 * n)
        assert ('ci="auto"' in str(rx.rank_icc(x, np.arange(2 * n) // 2, ci=ci))) == hinted

    def test_many_outcomes_are_cut_short(self):
        x = np.random.default_rng(0).normal(size=(60, 500))
        lines = str(rx.rank_icc(x, PASTES["batch"], ci=None)).splitlines()
        assert len(lines) == 23
        assert lines[-1].startswith("499 ")

    def test_names_stay_text(self):
        name = "<img src=x>\x1b[2J"
        result = rx.rank_icc(name, "batch", data=PASTES.rename({"strength": name}))
        assert "\x1b" not in str(result) + result._repr_html_()
        assert "<td>&lt;img src=x&gt;\\x1b[2J</td>" in result._repr_html_()

    @pytest.mark.parametrize("result", every_kind(), ids=lambda result: type(result).__name__)
    def test_the_notebook_shows_the_numbers_of_the_text(self, result):
        for cell in str(result).splitlines()[2].split():
            assert f"<td>{cell}</td>" in result._repr_html_()


def with_sampling_weights():
    options = {"data": PASTES, "sampling_weights": 1 + np.arange(60) % 3}
    return [
        rx.rank_icc("strength", "batch", ci="jackknife", **options),
        rx.bootstrap("strength", "batch", n_resamples=19, rng=1, **options),
    ]


class TestPickles:
    def test_round_trip(self):
        for result in every_kind():
            assert_same_fields(pickle.loads(pickle.dumps(result)), result)

    def test_results_stored_in_version_1_open_whole(self):
        stored = pickle.loads((Path(__file__).parent / "data/results-v1.pickle").read_bytes())
        for old, new in zip(stored, every_kind(), strict=True):
            assert type(old) is type(new)
            assert str(old).splitlines()[:2] == str(new).splitlines()[:2]
        jackknife, fisher, bootstrap, test = stored
        assert_array_equal(jackknife.estimate[:, 0].round(4), [0.1181, 0.9099])
        assert jackknife.bias_corrected_estimate.shape == (2, 2)
        assert fisher.confidence_interval is None
        assert_allclose(bootstrap.bootstrap_distribution, every_kind()[2].bootstrap_distribution)
        assert test.null_distribution.shape == (5,)

    def test_results_stored_in_version_2_open_whole(self):
        stored = pickle.loads((Path(__file__).parent / "data/adjusted-v2.pickle").read_bytes())
        fresh = every_adjusted_kind()
        assert "0.3797   0.8103    112          28          0.6464  jackknife" in str(stored[3])
        assert [str(result) for result in stored] == [str(result) for result in fresh]
        assert stored[0].covariate_names == ("treatment[progabide]", "baseline")
        for old, new in zip(stored[:2], fresh[:2], strict=True):
            assert_allclose(old.coefficients, new.coefficients)
            assert_allclose(old.residuals, new.residuals, atol=1e-10)
        assert_allclose(stored[1].bootstrap_distribution, fresh[1].bootstrap_distribution)
        assert stored[2].null_distribution.shape == (19,)
        assert stored[3].pairs == (("placebo", "progabide"),)

    def test_results_stored_in_version_3_open_whole(self):
        stored = pickle.loads((Path(__file__).parent / "data/results-v3.pickle").read_bytes())
        for old, new in zip(stored, with_sampling_weights(), strict=True):
            assert "with sampling weights" in str(old)
            assert str(old) == str(new)

    def test_a_newer_version_is_refused(self):
        restore, (version, *rest) = every_kind()[0].__reduce__()
        with pytest.raises(ValueError, match="newer rankicc-xp"):
            restore(version + 1, *rest)
