"""Adjusted p-values, against SciPy's and against Holm's definition."""

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from rankicc_xp._backends import backend_of
from rankicc_xp._inference.corrections import adjusted_pvalues


def holm(pvalues):
    """The least level at which every test as strong as this one is rejected."""
    return [
        min(1, max(other * np.sum(pvalues >= other) for other in pvalues[pvalues <= one]))
        for one in pvalues
    ]


@pytest.mark.parametrize(
    ("correction", "reference"), [("fdr", false_discovery_control), ("fwer", holm)]
)
def test_each_row_is_a_family_of_its_defined_pvalues(lib, correction, reference):
    pvalues = (np.random.default_rng(0).random((4, 37)) ** 4).round(3)  # with ties and zeros
    pvalues[1, ::3] = pvalues[2, 1:] = pvalues[3] = np.nan
    expected = pvalues.copy()
    for row in expected[:3]:
        row[~np.isnan(row)] = reference(row[~np.isnan(row)])
    backend = backend_of(given := lib(pvalues))
    lib.assert_close(backend.run(adjusted_pvalues, given, correction), expected)
