"""``method=``: SciPy's `BootstrapMethod` and `PermutationMethod`, for any function."""

import math
from typing import Any

import numpy as np

from rankicc_xp._inference.statistic import Interval
from rankicc_xp._inputs.arguments import Resampling
from rankicc_xp._inputs.decoding import is_instance
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.options import check_choice, read_interval, read_overall_interval, scalar
from rankicc_xp._messages import Given, Option, Wording, refusal

BOOTSTRAP, PERMUTATION = "BootstrapMethod", "PermutationMethod"
_KINDS = ("percentile", "basic", "bca")


class Default(str):
    """The default of ``ci`` in a signature, which ``method=`` may override."""


def read_method(
    function: Function, method: Any, ci: Any, confidence_level: Any
) -> tuple[Interval, Resampling | None]:
    """A bootstrap gives the interval, and a permutation test leaves it as `ci` says."""
    ci_given = not isinstance(ci, Default)
    kind = next((name for name in function.methods if is_instance(method, "scipy.stats", name)), "")
    if method is not None and not kind:
        raise _not_taken(function, method)
    if kind != BOOTSTRAP:
        if BOOTSTRAP in function.methods and isinstance(ci, str) and ci in _KINDS:
            advised = f"scipy.stats.BootstrapMethod(method={ci!r})"
            option = Option("n_resamples", text=f"method={advised}")
            raise refusal(Given("ci", ci), " is a bootstrap's. Pass ", option, ".")
        interval = read_interval(ci if ci_given else str(ci), confidence_level, function.ci)
        return interval, _resampling(method, "permutation") if kind else None

    name = method.method.lower() if isinstance(method.method, str) else method.method
    check_choice("BootstrapMethod.method", name, _KINDS)
    if ci_given and not (isinstance(ci, str) and ci == name):
        bootstrap = Wording(
            f"method=, which asks for the bootstrap's {name} interval", "--bootstrap"
        )
        raise refusal(Given("ci", ci), " contradicts ", bootstrap, ". Leave out one of the two.")
    return read_interval(name, confidence_level, _KINDS), _resampling(method, "cluster")


def read_overall_method(
    function: Function, method: Any, ci: Any, confidence_level: Any
) -> tuple[Interval, Resampling | None]:
    """Do `read_method` for means over outcomes, which keep no outcome's own replicates."""
    if method is None and not (isinstance(ci, str) and ci in _KINDS):
        return read_overall_interval(ci, confidence_level), None
    interval, resampling = read_method(function, method, ci, confidence_level)
    return interval, resampling and resampling._replace(kept=False)


def _resampling(method: Any, scheme: str) -> Resampling:
    # SciPy 1.14 has only `random_state`. Later releases have both.
    seeds = [getattr(method, name, None) for name in ("rng", "random_state")]
    if all(seed is not None for seed in seeds):
        raise ValueError("method= has both rng and random_state. Give it one of them.")
    rng = next((seed for seed in seeds if seed is not None), None)
    count = scalar("n_resamples", method.n_resamples)
    if isinstance(rng, np.random.RandomState):
        rng = np.random.default_rng(rng.randint(2**32, size=4, dtype=np.uint32))
    if isinstance(count, float) and math.isfinite(count) and count.is_integer():
        count = int(count)  # SciPy takes 1e4.
    return Resampling(count, rng, scheme, batch=method.batch)


def _not_taken(function: Function, method: Any) -> TypeError:
    taken = " or ".join(f"scipy.stats.{name}(...)" for name in function.methods)
    found = f"the class {method.__name__}" if isinstance(method, type) else type(method).__name__
    tests_icc = is_instance(method, "scipy.stats", PERMUTATION) and function.name == "rank_icc"
    return TypeError(
        f"method= of {function.name} must be None or {taken}; got {found}."
        + " To test for any clustering, call permutation_test." * tests_icc
    )
