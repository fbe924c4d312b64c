"""The result of `rank_sum_test`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rankicc_xp._backends import backend_of
from rankicc_xp._messages import listing, printable, quoted
from rankicc_xp._results.classes import About, ConfidenceInterval, _few, _Result
from rankicc_xp._typing import Array

_STATIC = {"static": True}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankSumResult(_Result):
    """What `rank_sum_test` returns.

    Each array has the shape of the batch of outcomes, after an axis of comparisons if there are
    more than two groups. With ``ci=None`` there are only estimates.

    Attributes
    ----------
    group, reference : str
        The names of the groups. With more than two, `group`, `exact` and `permuted` are tuples.
    probabilistic_index : array
        The chance that a value from `group` exceeds one from `reference`, with ties counting half.
        It is 1/2 if neither tends to be higher. Covariates do not enter it.
    standard_error : array or None
    confidence_interval : ConfidenceInterval or None
    pvalue : array or None
        For the `alternative` to an index of `null_value`.
    df : array or None
        The degrees of freedom of the t distribution behind the default test and interval.
    odds_ratio : array or None
        The odds of exceeding any given value in `group`, over those in `reference`, given the
        strata and covariates.
    odds_ratio_interval : ConfidenceInterval or None
    odds_ratio_pvalue : array or None
        For an odds ratio of 1. With covariates, this is the adjusted test.
    log_pvalue, odds_ratio_log_pvalue : array or None
        The natural logarithms, which keep their order where the p-values underflow.
    n_obs, n_clusters : integer array
        Those in use, in both groups together.
    adjusted_pvalue, odds_ratio_adjusted_pvalue : array or None
        With ``correction=``. Each effect's tests are one family.
    bootstrap_distribution, null_distribution : array or None
        With ``method=``, the index in each resample or arrangement, along a last axis. It is NaN
        where undefined, and after the last of a comparison that has fewer than another.
    exact : bool or None
        Whether the randomisation test took every arrangement once.
    permuted : str or None
        What it permuted.
    alternative : str
    null_value : float
    """

    group: str | tuple[str, ...] = field(metadata=_STATIC)
    reference: str = field(metadata=_STATIC)
    probabilistic_index: Array
    standard_error: Array | None
    confidence_interval: ConfidenceInterval | None
    pvalue: Array | None
    df: Array | None
    odds_ratio: Array | None
    odds_ratio_interval: ConfidenceInterval | None
    odds_ratio_pvalue: Array | None
    n_obs: Array
    n_clusters: Array
    log_pvalue: Array | None = None
    odds_ratio_log_pvalue: Array | None = None
    adjusted_pvalue: Array | None = None
    odds_ratio_adjusted_pvalue: Array | None = None
    bootstrap_distribution: Array | None = None
    null_distribution: Array | None = None
    exact: bool | tuple[bool, ...] | None = field(default=None, metadata=_STATIC)
    permuted: str | tuple[str, ...] | None = field(default=None, metadata=_STATIC)
    alternative: str = field(default="two-sided", metadata=_STATIC)
    null_value: float = field(default=0.5, metadata=_STATIC)
    _remarks: tuple[str, ...] = field(default=(), metadata=_STATIC)  # on the tests that were made

    _tabulated = ("probabilistic_index",)

    @property
    def estimate(self) -> Array:
        """The same as `probabilistic_index`, whose interval `confidence_interval` is."""
        return self.probabilistic_index

    def _columns(self) -> dict[str, Any]:
        return self._table(
            {"probabilistic_index": "probabilistic_index", "odds_ratio": "odds_ratio"}
        )

    def _printed(self) -> dict[str, Any]:
        if not self._about.covariates:
            return self._columns()
        unadjusted = "probabilistic_index (unadjusted)"
        return self._table({"odds_ratio": "odds_ratio", "probabilistic_index": unadjusted})

    def _table(self, effects: dict[str, str]) -> dict[str, Any]:
        """Give each outcome a row for each of these fields, under the name beside it."""
        tests = {
            "probabilistic_index": (self.confidence_interval, self.pvalue, self.adjusted_pvalue),
            "odds_ratio": (
                self.odds_ratio_interval,
                self.odds_ratio_pvalue,
                self.odds_ratio_adjusted_pvalue,
            ),
        }
        keys = "estimate", "ci_low", "ci_high", "pvalue", "n_obs", "n_clusters", "adjusted_pvalue"
        counts, to_host = (self.n_obs, self.n_clusters), backend_of(self.n_obs).to_host
        rows = {
            shown: (estimate, *(limits or (None, None)), pvalue, *counts, adjusted)
            for name, shown in effects.items()
            for limits, pvalue, adjusted in [tests[name]]
            if (estimate := getattr(self, name)) is not None
        }
        numbers = {}
        for key, parts in zip(keys, zip(*rows.values(), strict=True), strict=True):
            if any(part is not None for part in parts):
                blank = np.full(self.n_obs.shape, np.nan)
                found = [blank if part is None else to_host(part) for part in parts]
                numbers[key] = np.stack([part.ravel() for part in found], axis=-1).ravel()
        return self._row_names(list(rows)) | numbers

    def _row_names(self, effects: list[str]) -> dict[str, list[str]]:
        outcomes, groups = super()._columns()["outcome"], {}
        if isinstance(self.group, tuple):
            names = self._about.name_outcomes()
            repeats = len(outcomes) // max(len(names) * len(self.group), 1)  # by vmap
            groups["group"] = [one for one in self.group for _ in range(len(names) * len(effects))]
            groups["group"] *= repeats
            outcomes = names * (len(self.group) * repeats)
        named = [name for name in outcomes for _ in effects]
        return {"outcome": named, **groups, "effect": effects * len(outcomes)}

    def _title(self) -> str:
        group = listing(self.group) if isinstance(self.group, tuple) else quoted(self.group)
        groups = printable(f"{group} against {quoted(self.reference)}")
        about = self._about._replace(statistic=f"Rank-sum test of {groups}", covariates=())
        return title_with_intervals(about)

    def _notes(self) -> list[str]:
        group = (
            "the row's group" if isinstance(self.group, tuple) else printable(quoted(self.group))
        )
        notes = [f"An index above 0.5, or an odds ratio above 1, means higher values in {group}."]
        if self._about.covariates:
            notes.append(f"Only the odds ratio is adjusted for {_few(self._about.covariates)}.")
        return [*notes, *map(printable, self._remarks)]


def title_with_intervals(about: About) -> str:
    title = _Result(_about=about)._title()
    if about.method is None or about.confidence_level is None:
        return title
    return f"{title} with {100 * about.confidence_level:g}% intervals"
