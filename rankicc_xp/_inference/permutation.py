"""The p-values of a permutation test of any statistic."""

from collections.abc import Callable

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._execution.schedule import Block
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.quantiles import by_rows, count_defined, count_where
from rankicc_xp._typing import Array


def permutation_pvalues(
    backend: Backend, estimate: Array, null: Array, alternative: str, complete: bool = False
) -> Array:
    """A `complete` null distribution has each arrangement once, that of the data among them."""
    xp, margin, own = backend.xp, rounding_margin(backend), 0 if complete else 1

    def summary(null: Array, estimate: Array) -> Block:
        observed, count = estimate[..., None], backend.as_real(count_defined(backend, null))

        def share(as_extreme: Callable[[Array], Array]) -> Array:
            # The data count as one of the permutations, which makes the test exact.
            found = backend.as_real(count_where(backend, as_extreme, null))
            return ratio(xp, own + found, own + count)

        tails = {
            "greater": lambda part: part >= observed - margin,
            "less": lambda part: part <= observed + margin,
        }
        if alternative in tails:
            pvalue = share(tails[alternative])
        else:
            pvalue = xp.clip(2 * xp.minimum(*map(share, tails.values())), max=1.0)
        return (xp.where(xp.isnan(observed), xp.nan, pvalue)[..., 0],)

    return by_rows(backend, summary, null, estimate)[0]
