"""The result of `rank_sum_test`, and its warnings."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rankicc_xp._backends import Backend, backend_of
from rankicc_xp._inference.statistic import Fit, Interval
from rankicc_xp._inputs.rank_sum import Groups
from rankicc_xp._inputs.request import Request
from rankicc_xp._messages import printable, quoted
from rankicc_xp._results.building import build_result, describe
from rankicc_xp._results.classes import About, ConfidenceInterval, _few, _Result
from rankicc_xp._results.diagnostics import warn_where
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind

# With fewer degrees of freedom than this, simulated tests did not keep their level.
_FEWEST_DF = 3.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankSumResult(_Result):
    """What `rank_sum_test` returns.

    Each array has the shape of the batch of outcomes. With ``ci=None`` there are only estimates.

    Attributes
    ----------
    group, reference : str
        The names of the two groups.
    probabilistic_index : array
        The chance that a value from `group` exceeds one from `reference`, with ties counting half.
        It is 1/2 if neither tends to be higher. Covariates do not enter it.
    standard_error : array or None
    confidence_interval : ConfidenceInterval or None
    pvalue : array or None
        Two-sided, for an index of 1/2.
    df : array or None
        The degrees of freedom of the t distribution behind both.
    odds_ratio : array or None
        The odds of exceeding any given value in `group`, over those in `reference`, given the
        strata and covariates.
    odds_ratio_interval : ConfidenceInterval or None
    odds_ratio_pvalue : array or None
        Two-sided, for an odds ratio of 1. With covariates, this is the adjusted test.
    log_pvalue, odds_ratio_log_pvalue : array or None
        The natural logarithms, which keep their order where the p-values underflow.
    n_obs, n_clusters : integer array
        Those in use, in both groups together.
    """

    group: str = field(metadata={"static": True})
    reference: str = field(metadata={"static": True})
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

    _tabulated = ("probabilistic_index",)

    def to_frame(self, library: str | None = None) -> Any:
        """Return a tidy table, with one row per outcome and effect.

        Parameters
        ----------
        library : {"polars", "pandas", "pyarrow"}, optional
            By default that of the frame or columns given as input, or else Polars.
        """
        return super().to_frame(library)

    def _columns(self) -> dict[str, Any]:
        effects = {
            "probabilistic_index": (self.confidence_interval, self.pvalue),
            "odds_ratio": (self.odds_ratio_interval, self.odds_ratio_pvalue),
        }
        rows = {
            name: {"estimate": estimate}
            | ({} if limits is None else {"ci_low": limits.low, "ci_high": limits.high})
            | ({} if pvalue is None else {"pvalue": pvalue})
            | {"n_obs": self.n_obs, "n_clusters": self.n_clusters}
            for name, (limits, pvalue) in effects.items()
            if (estimate := getattr(self, name)) is not None
        }
        outcomes, to_host = super()._columns()["outcome"], backend_of(self.n_obs).to_host
        return {
            "outcome": [name for name in outcomes for _ in rows],
            "effect": list(rows) * len(outcomes),
        } | {
            key: np.stack([to_host(row[key]).ravel() for row in rows.values()], axis=-1).ravel()
            for key in rows["probabilistic_index"]
        }

    def _title(self) -> str:
        groups = printable(f"{quoted(self.group)} against {quoted(self.reference)}")
        about = self._about._replace(statistic=f"Rank-sum test of {groups}", covariates=())
        return title_with_intervals(about)

    def _notes(self) -> list[str]:
        group = printable(quoted(self.group))
        notes = [f"An index above 0.5, or an odds ratio above 1, means higher values in {group}."]
        if self._about.covariates:
            notes.append(f"Only the odds ratio is adjusted for {_few(self._about.covariates)}.")
        return notes


def title_with_intervals(about: About) -> str:
    title = _Result(_about=about)._title()
    if about.method is None or about.confidence_level is None:
        return title
    return f"{title} with {100 * about.confidence_level:g}% intervals"


def build_rank_sum(request: Request, groups: Groups, index: Fit, odds: Fit | None) -> RankSumResult:
    backend = request.backend
    about = describe("Rank-sum test", request.columns, *request.interval)
    if not backend.is_traced((index, odds)):
        _warn(about, request.interval, *backend.all_to_host((request.sample.valid, index, odds)))
    fields = {
        "probabilistic_index": index.estimate,
        "standard_error": index.standard_error,
        "confidence_interval": None
        if index.low is None
        else ConfidenceInterval(index.low, index.high),
        "pvalue": index.details.pvalue,
        "log_pvalue": index.details.log_pvalue,
        "df": index.details.df,
        "odds_ratio": None,
        "odds_ratio_interval": None,
        "odds_ratio_pvalue": None,
        "n_obs": index.n_obs,
        "n_clusters": index.n_clusters,
    }
    if odds is not None:
        fields |= backend.run(_odds_ratio_fields, odds, index.low)
    names = {"group": groups.group, "reference": groups.reference}
    about = about._replace(covariates=request.terms)
    return build_result(backend, RankSumResult, about, settings=names, **fields)


def _odds_ratio_fields(backend: Backend, odds: Fit, index_low: Array | None) -> dict[str, Any]:
    """Where the index has too few clusters for a test, so has the odds ratio."""
    xp = backend.xp

    def exp(logarithm: Array) -> Array:
        return xp.exp(xp.clip(logarithm, max=80.0))

    if index_low is None:
        return {"odds_ratio": exp(odds.estimate)}
    tested = odds.low, odds.high, odds.details.log_pvalue
    low, high, log_pvalue = (xp.where(xp.isnan(index_low), xp.nan, field) for field in tested)
    return {
        "odds_ratio": exp(odds.estimate),
        "odds_ratio_interval": ConfidenceInterval(exp(low), exp(high)),
        "odds_ratio_pvalue": xp.exp(log_pvalue),
        "odds_ratio_log_pvalue": log_pvalue,
    }


def _warn(
    about: About, interval: Interval, valid: np.ndarray, index: Fit, odds: Fit | None
) -> None:
    defined, details = ~np.isnan(index.estimate[0]), index.details
    warn_where(
        about,
        Kind.NO_ROWS,
        valid & ~defined,
        "The probabilistic index is NaN{}: one group has no value, or no stratum holds both.",
    )
    left_out = np.where(defined, details.n_left_out[0], 0)
    warn_where(
        about,
        Kind.ONE_GROUP_STRATA,
        left_out > 0,
        f"A stratum with only one group compares nothing. Left out{{}}: "
        f"{'up to ' * (len(valid) > 1)}{left_out.max():,} observation(s).",
    )
    if index.low is not None:
        tested = ~np.isnan(index.low[0])
        warn_where(
            about,
            Kind.NO_INTERVAL,
            defined & ~tested,
            "The interval and p-value are NaN{}: each group needs two clusters or more. With one, "
            "the group's effect cannot be told from that cluster's.",
        )
        warn_where(
            about,
            Kind.FEW_DEGREES_OF_FREEDOM,
            tested & (details.df[0] < _FEWEST_DF),
            f"The test has fewer than {_FEWEST_DF:g} degrees of freedom{{}}, so its level is "
            "uncertain: very few clusters hold most of one group's weight.",
        )
        alpha, common = 1 - interval.confidence_level, details.common_pvalue[0]
        figure = f"p = {common[0]:.2g}" if len(valid) == 1 else f"p > {alpha:.2g}"
        warn_where(
            about,
            Kind.UNEQUAL_SPREAD,
            (details.pvalue[0] < alpha) & (common > alpha),
            "The difference may be chance{}: it rests on the smaller group's clusters being much "
            "alike, as a few often are if events are rare or the outcome is skewed. With one "
            f"spread for both groups, the index has {figure}.",
        )
        defined = tested
    if odds is None:
        return
    warn_where(
        about,
        Kind.NO_ODDS_RATIO,
        defined & np.isnan(odds.estimate[0]),
        "The odds ratio is NaN{}: it has no finite estimate. The outcome is constant, the groups' "
        "values do not overlap, or the group follows from the covariates and strata.",
    )
    if odds.low is not None:
        warn_where(
            about,
            Kind.NO_ODDS_RATIO_INTERVAL,
            defined & ~np.isnan(odds.estimate[0]) & np.isnan(odds.low[0]),
            "The odds ratio has no interval{}: it rests on a single cluster, or all clusters give "
            "the same one.",
        )
