"""`agreement` on the stand-in for CuPy, which records what the host fetches. No GPU takes part."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from tests.backends.test_cupy_on_stand_in import elsewhere, machine, stand_in  # noqa: F401
from tests.raters.test_agreement import numbers, table

CELLS = table(3000, 4, grades=5, missing=0.2)
CELLS[::7, 2] = 99
SUBJECT, RATER = np.indices(CELLS.shape).reshape(2, -1)
LAYOUTS = {
    "table": {"x": CELLS, "cluster": np.arange(3000) // 10, "random_raters": True},
    "long": {"x": CELLS.ravel(), "subject": SUBJECT // 2, "rater": RATER, "occasion": SUBJECT % 2},
    "counts": {"x": np.random.default_rng(0).multinomial(5, [0.25] * 4, 3000), "counts": True},
}


def with_kinds(arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return rx.agreement(**arguments, ci="wald"), [one.message.kind for one in caught]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_ratings_stay_on_the_device_and_are_still_checked(layout, machine):  # noqa: F811
    expected, kinds = with_kinds(LAYOUTS[layout])
    result, found = with_kinds({key: elsewhere(value) for key, value in LAYOUTS[layout].items()})
    assert 0 < max(machine.fetched) < CELLS.size / 2
    assert result.alpha.estimate.device.id == 1
    assert_allclose(numbers(result), numbers(expected), atol=1e-10)
    assert (found, result._notes()) == (kinds, expected._notes())
    if layout != "counts":
        assert "missing_code" in found
        assert_allclose(result.raters["absolute_without"], expected.raters["absolute_without"])
