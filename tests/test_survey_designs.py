"""Designs within clusters bias the ICC as the manual says, and its remedies work."""

import numpy as np
import pytest

from benchmarks.studies.survey_designs import Within
from tests.samples import allow_warnings


@allow_warnings
@pytest.mark.parametrize(
    ("design", "direction"),
    [
        ("simple random", 0),
        ("quotas of cases and controls", -1),
        ("the same, with halves as a grouping", 0),
        ("systematic", -1),
        ("two starts, as a grouping", 0),
        ("whole households", 1),
        ("the same, with households as a grouping", 0),
    ],
)
def test_the_bias_of_a_design(design, direction):
    cell, rng = Within(design, 4, 0.05), np.random.default_rng(0)
    bias = np.mean([cell.estimate(rng)[0] for _ in range(25)]) - cell.truth
    # The mean has a standard error of about 0.01.
    assert direction * bias > 0.06 if direction else abs(bias) < 0.035
