"""Faulty data and bad options go through every function, which must take whatever it advises."""

import ast
import inspect
import pickle
import re
import warnings

import numpy as np
import pytest

import rankicc_xp as rx
from rankicc_xp._messages import advised, message_of

_RNG = np.random.default_rng(0)
ROW = np.arange(96)
CLUSTER = ROW // 4
X, Y = _RNG.normal(size=(2, 96)) + 2 * _RNG.normal(size=(2, 24))[:, CLUSTER]
ARM = CLUSTER % 2
GAP = np.where(ROW == 5, np.nan, X)

# What each function needs besides x and the clusters.
FUNCTIONS = {
    "rank_icc": {},
    "fisher_icc": {},
    "soft_rank_icc": {},
    "overall_icc": {},
    "threshold_test": {"threshold": 0.2},
    "bootstrap": {"n_resamples": 19, "rng": 0},
    "permutation_test": {"n_resamples": 19, "rng": 0},
    "compare": {"by": ARM},
    "rank_sum_test": {"by": ARM},
    "spearman": {"y": Y},
    "agreement": {},
    "plot.ranks": {},
    "plot.influence": {},
    "plot.spearman": {"y": Y},
}

# Each kind of warning, with a function that gives it and the call that provokes it.
WARNINGS = [
    ("single_members", "rank_icc", {"clusters": (np.minimum(ROW, 95 - CLUSTER) + 1,)}),
    ("no_rows", "rank_icc", {"x": np.c_[X, X * np.nan], "nan_policy": "omit"}),
    ("no_pairs", "rank_icc", {"x": np.c_[X, Y], "clusters": (ROW,)}),
    ("no_pairs", "fisher_icc", {"clusters": (CLUSTER, ROW % 4)}),
    ("constant", "rank_icc", {"x": X * 0}),
    ("constant_within", "spearman", {"x": CLUSTER}),
    ("no_interval", "rank_icc", {"clusters": (ROW // 48,), "ci": "jackknife"}),
    ("no_pvalue", "threshold_test", {"clusters": (ROW // 48,)}),
    ("no_width", "rank_icc", {"x": CLUSTER}),
    ("few_events", "rank_icc", {"x": ROW % 40 == 0}),
    ("few_events", "bootstrap", {"x": ROW % 40 == 0}),
    ("dominated", "rank_icc", {"weights": np.where(CLUSTER == 0, 200.0, 1.0)}),
    ("weights_unconverged", "rank_icc", {"x": ROW % 4, "weights": "ess"}),
    ("replicates_unconverged", "bootstrap", {"x": ROW % 4, "weights": "ess"}),
    ("undefined_replicates", "bootstrap", {"x": ROW == 0}),
    ("two_stage_bias", "bootstrap", {"scheme": "two-stage"}),
    ("varying_weights", "rank_icc", {"weights": 1.0 + ROW % 4}),
    ("zero_weights", "rank_icc", {"weights": 1.0 * (ROW > 0)}),
    ("extreme_sampling_weights", "rank_icc", {"sampling_weights": np.where(ROW == 0, 1e15, 1)}),
    (
        "unpaired_sampling_weight",
        "rank_icc",
        {"clusters": (np.where(ROW < 8, -1 - ROW, CLUSTER),), "sampling_weights": 1.0 + ARM},
    ),
    ("survey_weights", "rank_icc", {"frequency": 1000 + 7 * ROW}),
    ("small_strata", "permutation_test", {"strata": CLUSTER // 2}),
    ("low_power", "permutation_test", {"strata": np.maximum(CLUSTER, 5)}),
    ("few_resamples", "permutation_test", {"x": np.c_[CLUSTER, ROW % 4], "correction": "fdr"}),
    ("separation", "rank_icc", {"covariates": np.median(X) < X}),
    ("one_group_strata", "rank_sum_test", {"strata": CLUSTER == 0}),
    ("no_odds_ratio", "rank_sum_test", {"strata": CLUSTER // 2}),
    ("weak_clustering", "spearman", {"x": ROW % 4 + X / 100}),
]

ERRORS = [
    {"weights": "foo"},
    {"weights": "foo", "data": {"age": X}},
    {"weights": "ess", "sampling_weights": 1.0 + ARM},
    {"weights": "ess", "clusters": (ARM, CLUSTER)},
    {"ci": "foo"},
    {"nan_policy": "foo"},
    {"x": GAP},
    {"x": np.c_[X, X * np.nan]},
    {"x": np.stack([X, Y])},
    {"x": X.reshape(24, 4)},
    {"y": GAP},
    {"clusters": (np.where(ROW == 5, np.nan, CLUSTER),)},
    {"strata": np.where(ROW == 5, np.nan, ARM)},
    {"frequency": 0.5 + ARM},
    {"by": np.c_[ARM, ROW % 2, ROW % 3], "reference": 7},
    {"covariates": Y, "odds_ratio": False},
    {"device": "cuda"},
]

_KEYWORD = re.compile(r"""\b(\w+)=('[^']*'|"[^"]*"|True|False)?""")
_CHOICES = re.compile(r"(?:Choose from|The weightings are) (.*)")


def find(name):
    if name.startswith("plot."):
        pytest.importorskip("matplotlib")
        return getattr(rx.plot, name.removeprefix("plot."))
    return getattr(rx, name)


def call(name, x=X, clusters=(CLUSTER,), **options):
    """Return the warnings, notes and error of a call, or None if the function lacks an option."""
    function, options = find(name), FUNCTIONS[name] | options
    parameters = inspect.signature(function).parameters
    if options.keys() - parameters.keys() or (clusters[1:] and "clusters" not in parameters):
        return None
    if "ax" in parameters:
        options["ax"] = pytest.importorskip("matplotlib.figure").Figure().subplots()
    second = [options.pop("y")] if "y" in options else []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(x, *second, *clusters, **options)
        except (TypeError, ValueError) as error:
            return [error]
    notes = result._all_notes() if hasattr(result, "_all_notes") else []
    return [one.message for one in caught] + [UserWarning(note) for note in notes]


def is_taken(name, option, value):
    found = call(name, **{option: value})
    return found is not None and all(isinstance(one, Warning) for one in found)


def check_advice(name, said, given):
    """Read the text as a user would, so that advice in plain words is checked too."""
    text, parameters = str(said), inspect.signature(find(name)).parameters
    assert text == str(pickle.loads(pickle.dumps(said)))
    if name in ("rank_sum_test", "spearman", "plot.spearman"):
        assert "agreement(" not in text
    for option, literal in _KEYWORD.findall(text):
        assert option in parameters, text
        value = ast.literal_eval(literal) if literal else None
        is_echo = isinstance(given.get(option), str | bool) and given[option] == value
        elsewhere = name == "bootstrap" and re.search("in rank_icc|without the bootstrap", text)
        if literal and not (is_echo or elsewhere or option == "backend"):
            assert is_taken(name, option, value), text
    for option in advised(message_of(said)):
        if option.name in ("ci", "weights", "nan_policy"):
            assert is_taken(name, option.name, option.value), text
    if (choices := _CHOICES.search(text)) and "clusters" not in given:
        (option,) = given.keys() - {"data"}
        for value in re.findall(r"'(\w+)'", choices[1]):
            assert is_taken(name, option, value), text


@pytest.mark.parametrize(("kind", "name", "options"), WARNINGS)
def test_each_fault_has_its_kind(kind, name, options):
    assert kind in [getattr(said, "kind", None) for said in call(name, **options)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_what_its_warnings_and_notes_advise(name):
    said = [(one, options) for *_, options in WARNINGS for one in call(name, **options) or ()]
    assert len(said) >= 5
    for one, options in said:
        assert not isinstance(one, rx.RankICCWarning) or one.kind is not None, one
        check_advice(name, one, options)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_what_its_errors_advise(name):
    said = [(one, options) for options in ERRORS for one in call(name, **options) or ()]
    assert sum(not isinstance(one, Warning) for one, _ in said) >= 4
    for one, options in said:
        check_advice(name, one, options)


def test_a_warning_names_its_outcomes_level_and_option():
    data = {"score": X, "rare": ROW % 40 == 0, "site": CLUSTER}
    with pytest.warns(rx.RankICCWarning) as caught:
        rx.rank_icc(["score", "rare"], "site", data=data)
    (warning,) = (one.message for one in caught)
    assert (warning.kind, warning.outcomes, warning.level) == ("few_events", ("rare",), "site")
    assert warning.option == 'ci="auto"'
    (unnamed, *_) = call("rank_icc", x=np.c_[X, Y, X * 0])
    assert (unnamed.kind, unnamed.outcomes) == ("constant", (2,))


def test_a_result_of_fisher_icc_does_not_advise_strata():
    clusters = CLUSTER // 2, CLUSTER % 2
    assert "strata=" in str(rx.rank_icc(X, *clusters))
    assert "strata=" not in str(rx.fisher_icc(X, *clusters))
