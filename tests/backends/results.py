"""Compare whole results across libraries."""

import numpy as np

from tests.libraries import host

_FIELDS = ["estimate", "standard_error", "n_obs", "n_clusters", "converged"]
_FIELDS += ["bias_corrected_estimate", "bootstrap_distribution", "n_undefined"]
_FIELDS += ["statistic", "pvalue", "null_distribution", "difference", "adjusted_pvalue"]


def arrays_of(result):
    arrays = {name: getattr(result, name, None) for name in _FIELDS}
    if interval := getattr(result, "confidence_interval", None):
        arrays |= interval._asdict()
    return {name: array for name, array in arrays.items() if array is not None}


def assert_same(actual, expected, tolerance=1e-10):
    actual, expected = arrays_of(actual), arrays_of(expected)
    assert actual.keys() == expected.keys()
    for name, wanted in expected.items():
        found, wanted = host(actual[name]), np.asarray(host(wanted), float)
        assert found.shape == wanted.shape, name
        assert np.isfinite(wanted).any(), name
        np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance, err_msg=name)
