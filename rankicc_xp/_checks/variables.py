"""Run the checks of values on the outcomes of a call, and word what they find."""

from collections.abc import Collection, Sequence

import numpy as np

from rankicc_xp._checks.codes import Codes, find_codes, suspect_ends
from rankicc_xp._checks.ids import is_named_like_id, looks_like_id
from rankicc_xp._checks.rounding import (
    constant_but_for_rounding,
    equal_but_for_rounding,
    with_close_values,
)
from rankicc_xp._checks.sampling import rows_with_clusters, spaced
from rankicc_xp._messages import Message, Option, Wording, listing, quoted
from rankicc_xp._warning import Kind, warn

# Of more outcomes than this, evenly spaced ones stand for all.
_MOST_OUTCOMES = 100
# More unnamed outcomes than this share one scale, and some would seem to hold a code by chance.
_FEW_OUTCOMES = 10


def check_outcomes(
    outcomes: np.ndarray,
    groupings: Sequence[np.ndarray],
    names: Sequence[str] | None = None,
    called: str = "x",
    label_names: Collection[str | None] = (),
) -> list[int]:
    """Check ``(outcomes, N)`` values, and list the outcomes that are constant but for rounding.

    The first of the `groupings` holds the clusters.
    """
    count, length = outcomes.shape

    def warn_of(kind: Kind, places: Sequence[int], message: str) -> None:
        about = list(places) if names is None else [names[at] for at in places]
        if names is not None and about:
            subject = listing(about)
        elif count > 1 and about:
            subject = f"{called}, in outcome {listing(about)},".replace("'", "")
        else:
            subject = called
        warn(kind, f"{subject} {message}", outcomes=about if names or count > 1 else ())

    some = spaced(count, _MOST_OUTCOMES)
    places, constant = range(count)[some], []
    if outcomes.dtype.kind == "f":
        sample = outcomes[some][:, rows_with_clusters(length, groupings)]
        close = with_close_values(sample)
        unseen = count > _MOST_OUTCOMES
        if (close or unseen) and (constant := constant_but_for_rounding(outcomes).tolist()):
            share = f" ({len(constant):,} of {count:,} outcomes)" * (count > 1)
            warn_of(
                Kind.ROUNDING,
                constant,
                f"varies only by rounding error{share}, so its ranks mean nothing. Round the "
                "values first, or leave it out.",
            )
        if found := {at: two for at in close if (two := equal_but_for_rounding(sample[at]))}:
            low, high = next(iter(found.values()))
            warn_of(
                Kind.ROUNDING,
                [places[at] for at in found],
                f"has values that differ only by rounding error, such as {low!r} and {high!r}, "
                "and were taken as different. If they are the same, round all the values first.",
            )

    clusters = groupings[0] if groupings else None
    if count <= (_FEW_OUTCOMES if names is None else _MOST_OUTCOMES):
        lows, highs = (ends.reduce(outcomes, axis=1).tolist() for ends in (np.fmin, np.fmax))
        suspects = (at for at in places if suspect_ends(lows[at], highs[at]))
        coded = [([at], find_codes(outcomes[at], clusters)) for at in suspects]
    else:
        coded = [([], find_codes(outcomes[some, spaced(length)].ravel()))]
    for where, codes in ((where, one) for where, ends in coded for one in ends):
        if not codes.is_doubtful:
            warn_of(Kind.MISSING_CODE, where, _on_codes(codes))
    if names is not None:
        check_for_ids(outcomes, names, label_names)
    return constant


def check_for_ids(
    outcomes: np.ndarray, names: Sequence[str], label_names: Collection[str | None] = ()
) -> None:
    """Only a name gives an outcome away: values that count up may well be real."""
    for name, values in zip(names[:_MOST_OUTCOMES], outcomes, strict=False):
        if is_named_like_id(name) and (
            name in label_names or looks_like_id(name, values[spaced(len(values))])
        ):
            warn(
                Kind.LOOKS_LIKE_ID,
                f"{quoted(name)} was taken as an outcome, but looks like an id. If it is, leave "
                "it out.",
                outcomes=[name],
            )


def check_covariate(title: str, values: np.ndarray) -> None:
    """Check a covariate that is fitted as a number."""
    subject = f"The covariate {quoted(title)}"
    for codes in find_codes(values):
        if not codes.is_doubtful:
            warn(Kind.MISSING_CODE, f"{subject} {_on_codes(codes)}", column=title)
    if looks_like_id(title, values[spaced(len(values))]):
        warn(
            Kind.LOOKS_LIKE_ID,
            f"{subject} is named like an id, but is fitted as a number. If its values are labels, ",
            Wording("pass them as text", Message("name it in ", Option("categorical"))),
            ".",
            column=title,
        )


def check_cluster_labels(title: str, labels: np.ndarray) -> None:
    """Rows whose cluster is not known would be taken as one cluster."""
    for codes in find_codes(labels):
        if not codes.could_be_labels:
            warn(Kind.MISSING_CODE, f"{quoted(title)} {_on_codes(codes)}", level=title)


def _on_codes(codes: Codes) -> str:
    listed = " and ".join(map(str, codes.values))
    return f"{codes}. If that stands for no value, pass NaN in place of {listed}."
