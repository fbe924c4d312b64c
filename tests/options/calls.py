"""One small data set, and one way to hand it to each public function."""

from dataclasses import dataclass, field, replace

import numpy as np

import rankicc_xp as rx
from tests.libraries import host

_RNG = np.random.default_rng(1)
SIZES = np.tile([4, 4, 6, 6, 8, 8], 2)
CLUSTER = np.repeat(np.arange(12), SIZES)
PLACE = np.concatenate([np.arange(size) for size in SIZES])
# Three outcomes, and the second variable of `spearman`.
_COMMON = _RNG.normal(size=(12, 1))[CLUSTER] + 0.5 * _RNG.normal(size=(72, 1))
_VALUES = _COMMON + _RNG.normal(size=(12, 4))[CLUSTER] + _RNG.normal(size=(72, 4))
SEVERAL, X, Y = _VALUES[:, :3], _VALUES[:, 0], _VALUES[:, 3]
NOISE = _RNG.normal(size=72)

_DRAWS = {"n_resamples": 19, "rng": 0}
# What each function needs beside `x` and `cluster`.
NEEDS = {
    "rank_icc": {},
    "fisher_icc": {},
    "bootstrap": _DRAWS,
    "permutation_test": _DRAWS,
    "soft_rank_icc": {},
    "threshold_test": {"threshold": 0.2},
    "overall_icc": {},
    "compare": {"by": CLUSTER % 2},
    "agreement": {"rater": PLACE},
    "rank_sum_test": {"by": CLUSTER % 2},
    "spearman": {"y": Y},
}
_FIELDS = ["standard_error", "pvalue", "adjusted_pvalue", "difference", "odds_ratio"]
_FIELDS += ["bootstrap_distribution", "null_distribution"]


@dataclass(frozen=True)
class Call:
    """A public function with its arguments, all by name."""

    name: str
    arguments: dict = field(default_factory=dict)

    @classmethod
    def of(cls, name):
        return cls(name, {"x": X, "cluster": CLUSTER} | NEEDS[name])

    def __getitem__(self, name):
        return self.arguments[name]

    def given(self, **arguments):
        return replace(self, arguments=self.arguments | arguments)

    def arrays(self):
        return {k: v for k, v in self.arguments.items() if isinstance(v, np.ndarray)}

    def mapped(self, function):
        return self.given(**{name: function(array) for name, array in self.arrays().items()})

    def on_rows(self, rows):
        return self.mapped(lambda array: array[rows])

    def __call__(self, **arguments):
        named = self.arguments | arguments
        first = [named.pop(name) for name in ("x", "y", "cluster", "inner") if name in named]
        return getattr(rx, self.name)(*first, **named)


def main_part(result):
    return result.absolute if isinstance(result, rx.AgreementResult) else result


def estimate(result):
    """The ICCs, the probabilistic index or the correlations."""
    part = main_part(getattr(result, "groups", result))
    names = "estimate", "probabilistic_index", "statistic"
    return next((getattr(part, name) for name in names if hasattr(part, name)), part)


def numbers(result):
    part = main_part(result)
    found = {"estimate": estimate(result)} | {name: getattr(part, name, None) for name in _FIELDS}
    if interval := getattr(part, "confidence_interval", None):
        found |= interval._asdict()
    return {name: array for name, array in found.items() if array is not None}


def assert_close(found, expected, name="", tolerance=1e-7):
    found, expected = host(found), host(expected)
    assert found.shape == expected.shape, name
    np.testing.assert_allclose(found, expected, 0, tolerance, equal_nan=False, err_msg=name)


def assert_same_numbers(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        assert_close(found[name], expected[name], name)


def assert_same(result, expected):
    assert_same_numbers(numbers(result), numbers(expected))


def assert_differ(found, other):
    assert np.abs(found - other).max() > 1e-5
