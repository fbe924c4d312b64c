"""The result of `spearman`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import backend_of
from rankicc_xp._messages import printable
from rankicc_xp._results.advice import in_words, on_few_clusters
from rankicc_xp._results.classes import ConfidenceInterval, _Result
from rankicc_xp._results.rank_sum import title_with_intervals
from rankicc_xp._results.singles import on_singles
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

LEVELS = ("total", "between", "within")


class _Fields(NamedTuple):
    estimate: Array
    standard_error: Array | None
    confidence_interval: ConfidenceInterval | None
    pvalue: Array | None
    n_obs: Array
    n_clusters: Array


class Correlation(_Fields):
    """One correlation of a `SpearmanResult`. With ``ci=None``, the middle three are None.

    It unpacks into six fields. The result's others are attributes beside them.
    """

    log_pvalue: Array | None = None
    adjusted_pvalue: Array | None = None
    bootstrap_distribution: Array | None = None
    n_undefined: Array | None = None
    null_distribution: Array | None = None
    n_permutations: Array | None = None
    exact: Array | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpearmanResult(_Result):
    """What `spearman` returns.

    `total`, `between` and `within` each have the fields below, in the shape of the batch of
    outcomes. The result's own fields hold all three, in that order along a leading axis.

    Attributes
    ----------
    estimate, standard_error, confidence_interval, n_obs, n_clusters : array
    pvalue, log_pvalue : array or None
        The natural logarithm keeps its order where the p-value underflows.
    adjusted_pvalue : array or None
        With ``correction=``, the p-value adjusted for all the outcomes of its correlation.
    bootstrap_distribution, n_undefined : array or None
        With a ``BootstrapMethod``, the replicates along a last axis, and how many are NaN.
    n_permutations, exact : array or None
        With a ``PermutationMethod``, how many arrangements tested ``within``, and whether they
        were all that there are. For the other two they are 0 and False.
    null_distribution : array or None
        ``within`` at those arrangements, along a last axis that NaN fills up. None with
        ``correction=``, and for a sparse matrix or a Dask array.
    alternative : str
    null_value : float
    """

    estimate: Array
    standard_error: Array | None
    confidence_interval: ConfidenceInterval | None
    pvalue: Array | None
    n_obs: Array
    n_clusters: Array
    log_pvalue: Array | None = None
    adjusted_pvalue: Array | None = None
    bootstrap_distribution: Array | None = None
    n_undefined: Array | None = None
    null_distribution: Array | None = None
    n_permutations: Array | None = None
    exact: Array | None = None
    alternative: str = field(default="two-sided", metadata={"static": True})
    null_value: float = field(default=0.0, metadata={"static": True})
    _remarks: tuple[str, ...] = field(default=(), metadata={"static": True})

    _tabulated = (*_Fields._fields, "adjusted_pvalue", "n_undefined", "n_permutations", "exact")

    @property
    def total(self) -> Correlation:
        """Spearman's correlation of all the rows."""
        return self._level(0)

    @property
    def between(self) -> Correlation:
        """That of the clusters' true mean ranks. It is NaN unless both rank ICCs are positive."""
        return self._level(1)

    @property
    def within(self) -> Correlation:
        """That of the ranks' differences from their cluster's mean."""
        return self._level(2)

    @property
    def permuted(self) -> str | None:
        """What the test of `within` permuted, if anything."""
        inside = "y inside each cluster" + " and stratum" * bool(self._about.strata)
        return None if self.exact is None else inside

    def _level(self, index: int) -> Correlation:
        n_outer = self.estimate.ndim - len(self._about.batch_shape) - 1  # vmap's axes
        place = (*[slice(None)] * n_outer, index, ...)
        names = *_Fields._fields, *Correlation.__annotations__
        found = map_arrays(
            lambda one: backend_of(one).as_result(one[place]),
            {name: getattr(self, name) for name in names},
        )
        correlation = Correlation(*map(found.pop, _Fields._fields))
        vars(correlation).update(found)
        return correlation

    def _title(self) -> str:
        return title_with_intervals(self._about)

    def _notes(self) -> list[str]:
        columns, null_value, alternative = self._columns(), self.null_value, self.alternative
        total, paired, _ = columns["n_clusters"].reshape(-1, 3).T
        rest = "of one from between and within; total counts every row"
        notes = on_singles(np.where(paired > 0, total - paired, 0), "cluster", rest)
        defined = ~np.isnan(columns["estimate"])
        tested = ~np.isnan(columns["pvalue"]) if self.standard_error is not None else defined
        if np.any(~tested[1::3] & tested[2::3]):
            notes.append(
                "Where between is undefined or has no p-value, an ICC is too near 0 for it."
            )
        if null_value or alternative != "two-sided":
            side = {"two-sided": "other than", "greater": "above", "less": "below"}[alternative]
            notes.append(f"The tests are for a correlation {side} {null_value:g}.")
        if (correction := self._about.correction) is not None:
            method = "Holm" if correction == "fwer" else "Benjamini-Hochberg"
            notes.append(f"Each level's p-values are adjusted for its outcomes, by {method}.")
        if (replicates := self.bootstrap_distribution) is not None:
            kind = in_words(self._about.method)
            notes.append(
                f"The {kind} intervals are from {replicates.shape[-1]:,} bootstrap replicates. "
                "The p-values are still those of the jackknife's tests."
            )
            notes += on_few_clusters(self._about.method, total[total > 0], has_auto=False)
        if self.exact is not None and defined[2::3].any():
            counts, exact = (columns[name][2::3][defined[2::3]] for name in self._tabulated[-2:])
            how = "is exact, from all" if exact.all() else "comes from"
            up_to = "up to " * bool(counts.min() < counts.max())
            notes.append(
                f"within's p-value {how} {up_to}{counts.max():,} {'random ' * (not exact.any())}"
                f"arrangements of {self.permuted}."
            )
        return [*notes, *map(printable, self._remarks)]
