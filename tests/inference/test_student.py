import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rankicc_xp._backends import HOST
from rankicc_xp._inference.student import critical_value, two_sided_log_pvalue

DF = np.array([1, 1.3, 2, 4.5, 30, 1e3, 1e7])


def test_pvalues_are_scipys_far_into_the_tail():
    t, df = np.meshgrid([0, -0.01, 1, -2, 5, 30], DF)
    assert_allclose(
        np.exp(two_sided_log_pvalue(HOST, t, df)), 2 * stats.t.sf(abs(t), df), rtol=1e-11
    )


@pytest.mark.parametrize("level", [0.01, 0.5, 0.95, 0.999999])
def test_critical_values_are_scipys(level):
    assert_allclose(critical_value(HOST, level, DF), stats.t.isf((1 - level) / 2, DF), rtol=1e-9)
