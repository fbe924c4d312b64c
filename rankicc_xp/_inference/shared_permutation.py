"""P-values from permutations that the outcomes share, and their adjustment by max-T.

Max-T (Westfall & Young 1993) compares each estimate with the largest among all the outcomes of each
permutation. So a block of outcomes leaves only its p-values, and those maxima, behind.
"""

from functools import partial, reduce
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.sample import Sample
from rankicc_xp._execution.schedule import SMALL_BYTES, Footprint, Schedule, in_blocks_that_fit
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.parts import InParts, joined
from rankicc_xp._inference.permutation import permutation_pvalues
from rankicc_xp._inference.quantiles import where_nan
from rankicc_xp._inference.resampling import Scheme, fitted_blocks, progress_of
from rankicc_xp._inference.statistic import Fit, Interval, Statistic
from rankicc_xp._typing import Array

# The tails that each alternative looks at.
_SIGNS = {"greater": (1.0,), "less": (-1.0,), "two-sided": (1.0, -1.0)}
# Each block draws the permutations again, so it takes at least this many outcomes, memory allowing.
_FEWEST_OUTCOMES = 64
# Scratch for each permuted estimate of a block.
_BYTES_PER_ESTIMATE = 32


class SharedTest(NamedTuple):
    fit: Fit
    pvalue: Array  # (C, B)
    maxima: Array  # (tails, C, permutations) of the scaled estimates, times each tail's sign


def shared_test(
    backend: Backend,
    statistic: Statistic,
    sample: Sample,
    scheme: Scheme,
    count: int,
    alternative: str,
    schedule: Schedule,
) -> SharedTest:
    """Permute a block of outcomes at a time. The `scheme` must permute every block alike."""
    if isinstance(sample.outcomes, InParts):
        of_part = partial(
            shared_test, statistic=statistic, scheme=scheme, count=count, alternative=alternative
        )
        parts = sample.outcomes.map_parts(backend, of_part, sample, schedule)
        fit, pvalue = joined(backend, [part[:2] for part in parts], -1)
        return SharedTest(fit, pvalue, backend.run(_largest, [part.maxima for part in parts]))
    sorting = statistic.footprint(sample)
    budget = backend.memory_budget()
    size = max(sorting.size_within(budget), min(_FEWEST_OUTCOMES, sorting.size_within(SMALL_BYTES)))
    permuted = Footprint(_BYTES_PER_ESTIMATE * count * (len(sample.nesting.parents) + 1))
    size = min(size, permuted.size_within(max(budget, SMALL_BYTES)))

    def attempt(size: int) -> SharedTest:
        blocks, maxima = [], None
        with progress_of(schedule, count, sample, size) as shown:
            for _, model, fit in fitted_blocks(backend, statistic, sample, Interval(), size):
                null, _ = scheme.replicate(backend, model, count, sample.n_outcomes_in_call, shown)
                pvalue, maxima = backend.run(_summarised, fit, null, alternative, maxima)
                blocks.append((fit, pvalue))
        fit, pvalue = joined(backend, blocks, -1)
        return SharedTest(fit, pvalue, maxima)

    return in_blocks_that_fit(backend, sorting, size, sample.outcomes.shape[0], attempt)


def max_t_pvalues(backend: Backend, test: SharedTest, alternative: str) -> Array:
    """Adjust in a single step. Each component's outcomes are a family."""
    xp, fit, signs = backend.xp, test.fit, _SIGNS[alternative]
    ascending, count = xp.sort(test.maxima, axis=-1, stable=False), test.maxima.shape[-1]
    shares = []
    for tail, sign in enumerate(signs):
        observed = (sign * fit.estimate - rounding_margin(backend)) * _scale(backend, fit)
        below = [
            xp.searchsorted(ascending[tail, index, :], observed[index, :])
            for index in range(observed.shape[0])
        ]
        shares.append((1 + count - backend.as_real(xp.stack(below))) / (1 + count))
    adjusted = xp.clip(len(signs) * xp.min(xp.stack(shares), axis=0), max=1.0)
    # An outcome's own p-value leaves its undefined permutations out, and may be NaN.
    return xp.maximum(adjusted, test.pvalue)


def _summarised(
    backend: Backend, fit: Fit, null: Array, alternative: str, earlier: Array | None
) -> tuple[Array, Array]:
    xp, scale, tails = backend.xp, _scale(backend, fit), []
    for sign in _SIGNS[alternative]:
        scaled = null * xp.where(xp.isnan(fit.estimate), xp.nan, sign * scale)[..., None]
        tails.append(xp.max(where_nan(backend, scaled, -xp.inf), axis=1))
    maxima = xp.stack(tails) if earlier is None else xp.maximum(xp.stack(tails), earlier)
    return permutation_pvalues(backend, fit.estimate, null, alternative), maxima


def _largest(backend: Backend, maxima: list[Array]) -> Array:
    return reduce(backend.xp.maximum, maxima)


def _scale(backend: Backend, fit: Fit) -> Array:
    """Return about the root of each outcome's number of pairs, which no permutation changes.

    Without it, an outcome with many missing values would supply most of the maxima.
    """
    xp, rows = backend.xp, backend.as_real(fit.n_obs)
    return xp.sqrt(rows * (rows / xp.clip(backend.as_real(fit.n_clusters), min=1.0) - 1) + 1)
