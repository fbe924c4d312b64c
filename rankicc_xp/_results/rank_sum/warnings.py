"""The warnings of one comparison."""

import numpy as np

from rankicc_xp._inference.statistic import Fit
from rankicc_xp._results.classes import About
from rankicc_xp._results.diagnostics import warn_where
from rankicc_xp._warning import Kind

# With fewer degrees of freedom than this, simulated tests did not keep their level.
_FEWEST_DF = 3.0


def warn_about_comparison(about: About, valid: np.ndarray, index: Fit, odds: Fit | None) -> None:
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
        defined = tested
    if odds is None:
        return
    separated = defined & odds.details.separated[0]
    warn_where(
        about,
        Kind.SEPARATION,
        separated,
        "A covariate separates the outcome{}: all higher values lie on one side of it, so it has "
        "no finite slope. The odds ratio rests on the rows that it leaves in doubt, and is NaN if "
        "they say nothing. Leave it out, or merge rare categories.",
    )
    defined = defined & ~(separated & np.isnan(odds.estimate[0]))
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


def warn_about_spread(about: About, pvalue: np.ndarray, common: np.ndarray) -> None:
    """`common` is the p-value with one spread for both groups."""
    assert about.confidence_level is not None
    alpha = 1 - about.confidence_level
    figure = f"p = {common[0]:.2g}" if len(common) == 1 else f"p > {alpha:.2g}"
    warn_where(
        about,
        Kind.UNEQUAL_SPREAD,
        (pvalue < alpha) & (common > alpha),
        "The difference may be chance{}: it rests on the smaller group's clusters being much "
        "alike, as a few often are if events are rare or the outcome is skewed. With one "
        f"spread for both groups, the index has {figure}.",
    )


def warn_about_resamples(about: About, index: Fit, n_undefined: np.ndarray, count: int) -> None:
    n_undefined = np.where(np.isnan(index.estimate[0]), 0, n_undefined)
    warn_where(
        about,
        Kind.UNDEFINED_REPLICATES,
        n_undefined > 0,
        f"{'Up to ' * (len(n_undefined) > 1)}{n_undefined.max():,} of {count:,} replicates are "
        "undefined{}, as they drew nothing to compare. The interval leaves them out.",
    )
