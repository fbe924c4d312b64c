"""The results of version 0.3.0 that have changed on purpose. All others must stay.

A row has patterns for the names of calls, patterns for their fields, and the reason. In a pattern,
``*`` is any text and ``|`` divides alternatives, each of which must match a real difference:

    Change("rank_icc *ci=auto|rankicc estimate *auto*", "confidence_interval.*|*[ci_low]", "Why.")

A failing test prints the names to use. `docs/changelog.md` tells users of each change.
"""

from typing import NamedTuple


class Change(NamedTuple):
    calls: str
    fields: str
    reason: str


CHANGES: list[Change] = [
    Change(
        "overall_icc constant but for rounding",
        "*estimate*|*standard_error*|confidence_interval.*|*[ci_low]|*[ci_high]|*n_outcomes*",
        "Outcomes that vary only by rounding error are left out of the mean.",
    ),
    Change(
        "rank_icc *ci=auto|fisher_icc *ci=auto|threshold_test *ci=auto|compare *ci=auto"
        "|compare along correction=*|agreement wide few x=gaps ci=auto",
        "confidence_interval.*|sparse|frame[ci_*]|groups.confidence_interval.*|groups.sparse"
        "|groups.frame[ci_*]|consistency*.confidence_interval.low|*.ci_method",
        'One rule for gross errors, with its own name, replaces the tuned ones of ci="auto".',
    ),
    Change(
        "design.reliability_study *ci=auto|rankicc reliability-study *",
        "width|*[width]",
        "A reliability study is planned for that interval.",
    ),
    Change(
        "rank_sum_test * many ci=jackknife",
        "standard_error|confidence_interval.*|pvalue|df|*[ci_low]|*[ci_high]|*[pvalue]",
        "Beyond 200 clusters, each is deleted by itself, and no longer in a group.",
    ),
    Change(
        "spearman *tied*ci=jackknife|spearman *tied*ci=wald|spearman rare *|spearman outcomes *"
        "|rankicc spearman *tied*",
        "standard_error|confidence_interval.*|pvalue|within.standard_error|within.confidence*"
        "|within.pvalue|*[standard_error]|*[ci_low]|*[ci_high]|*[pvalue]",
        "The test of within counts only the clusters in which both variables vary.",
    ),
    Change(
        "spearman gaps *|spearman outcomes *|spearman y=tied *",
        "*confidence_interval.high|pvalue|between.pvalue|*[ci_high]|*[pvalue]",
        "The limits of between stop at 1, and an estimate beyond that is tested from there.",
    ),
    Change(
        "spearman many ci=jackknife",
        "*standard_error*|*confidence_interval.*|*pvalue*|*[ci_low]|*[ci_high]",
        "Beyond 200 clusters, each is deleted by itself, and no longer in a group.",
    ),
]
