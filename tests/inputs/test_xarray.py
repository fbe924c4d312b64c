import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import rankicc_xp as rx

VISITS = rx.datasets.epilepsy()
DATA = xr.Dataset(
    {name: ("visit", VISITS[name].to_numpy()) for name in VISITS.columns},
    coords={"visit": np.arange(len(VISITS))},
)


def test_data_arrays_are_read_as_the_columns_of_a_frame():
    names = {"by": "treatment", "covariates": ["age", "period"]}
    expected = rx.compare("seizures", "patient", data=VISITS, ci=None, **names)
    arrays = {"by": DATA.treatment, "covariates": [DATA.age, DATA.period]}
    for result in (
        rx.compare(DATA.seizures, DATA.patient.astype(str), ci=None, **arrays),
        rx.compare("seizures", "patient", data=DATA, ci=None, **names),
    ):
        assert str(result) == str(expected)
        assert result.groups.covariate_names == ("age", "period")


def test_a_matrix_holds_outcomes_or_covariates():
    matrix = DATA[["age", "period"]].to_dataarray().T
    for given, plain in (
        (rx.rank_icc(DATA.seizures, DATA.patient, covariates=z) for z in (matrix, matrix.values)),
        (rx.rank_icc(x, DATA.patient, ci=None) for x in (matrix, matrix.values)),
    ):
        assert_allclose(given.estimate, plain.estimate)


def test_the_labels_must_lie_along_the_axis_of_observations():
    x = xr.DataArray(np.random.default_rng(0).normal(size=(8, 8)), dims=("gene", "sample"))
    donor = xr.DataArray(np.arange(8) // 2, dims="sample")
    with pytest.raises(ValueError, match="Pass axis=1"):
        rx.rank_icc(x, donor)
    expected = rx.rank_icc(x.values.T, donor.values, ci=None).estimate
    assert_allclose(rx.rank_icc(x, donor, axis=1, ci=None).estimate, expected)


def test_coordinates_in_another_order_are_refused():
    with pytest.raises(ValueError, match="different coordinates along 'visit'"):
        rx.rank_icc(DATA.seizures, DATA.patient[::-1])


def test_chunks_must_be_computed_first():
    pytest.importorskip("dask.array")
    with pytest.raises(TypeError, match=r"is a Dask collection.*compute"):
        rx.rank_icc(DATA.seizures.chunk(100), DATA.patient)
