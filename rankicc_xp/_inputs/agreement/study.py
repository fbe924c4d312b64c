"""Any layout becomes rows of ratings: a request, with a sample for each ICC."""

import math
from collections.abc import Iterable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments, backend_of
from rankicc_xp._checks.variables import check_for_ids
from rankicc_xp._core.codes import codes_within, dense_codes
from rankicc_xp._core.sample import Sample
from rankicc_xp._inference.statistic import Interval
from rankicc_xp._inputs.agreement import checks
from rankicc_xp._inputs.agreement.listed import spacing
from rankicc_xp._inputs.agreement.reading import Labels, Layout
from rankicc_xp._inputs.agreement.table import holds_numbers
from rankicc_xp._inputs.arguments import Arguments, Computing, Resampling
from rankicc_xp._inputs.assembly import code_labels
from rankicc_xp._inputs.columns import Column
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.placement import move, move_amounts, move_ordered, on_host
from rankicc_xp._inputs.request import Request, read_request
from rankicc_xp._inputs.values import split_missing
from rankicc_xp._messages import Given, Option, Wording, refusal
from rankicc_xp._statistics.agreement.ratings import Design, count_others, group_totals
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array


class Study(NamedTuple):
    layout: Layout
    request: Request
    samples: dict[tuple[str | None, ...], Sample]  # by the coefficient that each level gives
    rater_names: tuple[str, ...]
    here: Backend  # holds the arrays below, and describes the ratings
    design: Design
    values: Array  # (B, N) without NaN
    weights: Array  # (B, N) the ratings in a row; 0 if missing, or if it is its subject's only one
    counts: dict[str, Array]  # (B,) the result's, and "n_single", the subjects left out

    @property
    def is_known(self) -> bool:
        """Say whether the ratings can be read, as they cannot under a trace."""
        return self.here.is_eager((self.values, self.weights))


class _Rows(NamedTuple):
    values: Array  # (B, N)
    weights: Array  # (B, N)
    codes: dict[str, Segments]  # by argument
    unlabelled: dict[str, Array]  # (N,) by the name of each column that has gaps
    origins: Array  # (N,) the caller's row


def read_study(
    backend: Backend,
    layout: Layout,
    computing: Computing,
    interval: Interval,
    resampling: Resampling | None,
    function: Function,
    counts: bool,
) -> Study:
    here = HOST if backend.shares_host(layout.arrays) else backend
    # Where shapes are static, the numbers of subjects and raters must be known in advance.
    coder = HOST if here.static_shapes else here
    rows = _as_rows(here, coder, layout, counts)
    design, readings = _design(coder, rows.codes, is_table=bool(layout.column_names))
    clusters, subjects, raters = design.clusters, design.subjects, design.raters
    named = {None: clusters, "absolute": subjects, "intra_rater": design.cells and raters}
    levels = {name: codes for name, codes in named.items() if codes is not None}

    design, readings, unlabelled = map_arrays(
        partial(move, here), (design, readings, rows.unlabelled)
    )
    weights, valid, found, faults = here.run(_inspect, design, rows.weights, readings, unlabelled)
    if here.is_eager(faults):
        _raise_faults(layout, rows, here.all_to_host(faults))

    given = Arguments(
        x=move_ordered(backend, Column(rows.values, None)).values,
        clusters=tuple(codes.ids for codes in levels.values()),
        frequency=move_amounts(backend, rows.weights[0, :]) if counts else None,
        strata=raters and raters.ids,
        axis=1,
    )
    request = read_request(given, computing, interval, resampling, function=function, padded=False)
    is_whole = not backend.static_shapes and bool(here.xp.all(weights > 0))
    present = None if is_whole else move(backend, weights > 0)
    if not backend.is_eager(weights):
        valid = request.sample.valid & valid
    sample = request.sample._replace(present=present, valid=move(backend, valid))

    samples, names = (
        {tuple(levels): sample._replace(strata=None)},
        layout.column_names * (not counts),
    )
    if sample.strata is not None:
        samples[tuple("consistency" if name == "absolute" else None for name in levels)] = sample
        if backend.static_shapes:  # As ranks within a single stratum, it shares the programs.
            zeros = backend.from_host(np.zeros(sample.strata.ids.shape, backend.integer))
            samples[tuple(levels)] = sample._replace(strata=sample.strata._replace(ids=zeros))
    if "occasion" in rows.codes:
        labels = (clusters or subjects), _crossed(coder, [subjects, rows.codes["occasion"]])
        columns = tuple(Column(codes.ids, None) for codes in labels)
        nesting, _ = code_labels(backend, columns, None, padded=False)
        samples[None, "same_occasion"] = samples[tuple(levels)]._replace(nesting=nesting)
    if "rater" in layout.labels:
        examples = coder.to_host(coder.scatter(rows.origins, rows.codes["rater"])).tolist()
        names = tuple(map(layout.labels["rater"].spell, examples))
    return Study(layout, request, samples, names, here, design, rows.values, weights, found)


def _as_rows(here: Backend, coder: Backend, layout: Layout, counts: bool) -> _Rows:
    """A table gets a row for each cell. The host drops the rows that no outcome uses."""
    width = len(layout.column_names)
    x = move_ordered(here, Column(*layout.x[:2]))
    if counts:  # Here the values matter, and not just their order.
        x = x._replace(values=move_amounts(here, layout.x.values))
    values, weights = here.run(_by_outcome, x, bool(width), counts)
    if counts and here.is_eager(weights):
        _check_counts(here, weights, layout)
    origins = coder.arange(weights.shape[-1])
    if here == HOST:
        origins = np.flatnonzero(weights.any(axis=0))
        values, weights = values.take(origins, axis=1), weights.take(origins, axis=1)
    if not weights.shape[-1]:
        raise _too_few_subjects(layout, 0, 0)

    codes, unlabelled = {}, dict[str, Array]()
    if width:
        codes["subject"] = dense_codes(coder, origins // width)
        codes |= {} if counts else {"rater": Segments(origins % width, width)}
        origins = origins // width
    for name, labels in layout.labels.items():
        codes[name] = _code(coder, labels, origins, unlabelled)
    if not width and here.is_eager(values):
        _check_long(here, layout, values, weights, origins)
    return _Rows(values, weights, codes, unlabelled, origins)


def _by_outcome(backend: Backend, x: Column, is_table: bool, counts: bool) -> tuple[Array, Array]:
    xp, (values, missing) = backend.xp, split_missing(backend, x)
    weights = backend.as_real(values) if counts else backend.full(values.shape, 1.0)
    weights = weights if missing is None else xp.where(missing, 0.0, weights)
    if counts:
        values = xp.broadcast_to(backend.arange(values.shape[-1]), values.shape)
    n_outcomes = 1 if is_table or values.ndim == 1 else values.shape[-1]
    return xp.reshape(values, (-1, n_outcomes)).T, xp.reshape(weights, (-1, n_outcomes)).T


def _code(coder: Backend, labels: Labels, rows: Array, unlabelled: dict[str, Array]) -> Segments:
    """Cross an argument's columns, and add their gaps to `unlabelled`."""
    parts = []
    for source, column in zip(*labels, strict=True):
        if backend_of(column.values).is_traced(column.values):
            raise TypeError(
                f"{source.argument.name} is traced, but agreement needs to know the labels. Close "
                "over them instead of passing them through jit or vmap."
            )
        moved = move_ordered(coder, Column(*column[:2]))
        taken = map_arrays(lambda part: coder.xp.take(part, rows), moved)
        nesting, missing = code_labels(coder, (taken,), None, padded=False)
        parts.append(nesting.units)
        unlabelled |= {} if missing is None else {source.argument.name: missing}
    return _crossed(coder, parts)


def _crossed(coder: Backend, parts: Iterable[Segments | None]) -> Segments:
    return reduce(lambda outer, inner: codes_within(coder, inner.ids, outer), filter(None, parts))


def _design(
    coder: Backend, codes: dict[str, Segments], *, is_table: bool
) -> tuple[Design, Segments | None]:
    """Read a subject within its cluster. Also code the readings, of which none may repeat."""
    clusters, raters = codes.get("cluster"), codes.get("rater")
    subjects = _crossed(coder, [clusters, codes["subject"]])
    cells = None if is_table or raters is None else _crossed(coder, [subjects, raters])
    if "occasion" not in codes:
        return Design(subjects, raters, None, clusters), cells
    return Design(subjects, raters, cells, clusters), _crossed(coder, [cells, codes["occasion"]])


def _inspect(
    backend: Backend,
    design: Design,
    weights: Array,
    readings: Segments | None,
    unlabelled: dict[str, Array],
) -> tuple[Array, Array, dict[str, Array], dict[str, Any]]:
    """Leave out single ratings. Also return which outcomes are valid, their counts and faults."""
    xp, rated = backend.xp, weights > 0

    def count(groups: Segments, amounts: Array) -> Array:
        return xp.count_nonzero(backend.segment_sum(backend.as_real(amounts), groups), axis=-1)

    n_shared = count(design.subjects, rated & (count_others(backend, design, weights) > 0))
    gaps = {name: xp.count_nonzero(rated & mask, axis=-1) for name, mask in unlabelled.items()}
    faults, spoilt = {"unlabelled": gaps, "n_shared": n_shared}, sum(gaps.values(), 0 * n_shared)
    if readings is not None:
        repeated = rated & (group_totals(backend, weights, readings) > 1)
        first = xp.argmax(xp.astype(repeated, xp.int8), axis=-1)
        faults |= {"n_repeated": count(readings, repeated), "first": first}
        spoilt = spoilt + faults["n_repeated"]

    single = group_totals(backend, weights, design.subjects) == 1
    kept = xp.where(single, 0.0, weights)
    groupings = {"n_subjects": design.subjects, "n_raters": design.raters}
    groupings["n_clusters"] = design.clusters
    counts = {name: count(groups, kept) for name, groups in groupings.items() if groups}
    counts["n_ratings"] = xp.sum(backend.as_integer(kept), axis=-1)
    counts["n_single"] = xp.count_nonzero(rated & single, axis=-1)
    return kept, (spoilt == 0) & (n_shared > 1), counts, faults


def _raise_faults(layout: Layout, rows: _Rows, faults: dict[str, Any]) -> None:
    labels = layout.labels
    for outcome, n_shared in enumerate(faults["n_shared"].tolist()):
        for name, gaps in faults["unlabelled"].items():
            if gaps[outcome]:
                raise ValueError(
                    f"{_about(layout, outcome)}{name} is missing (NaN or null) for "
                    f"{gaps[outcome]:,} rating(s). Label those rows, or drop them."
                )
        if "n_repeated" in faults and (n_repeated := faults["n_repeated"][outcome]):
            row = int(rows.origins[int(faults["first"][outcome])])
            spelt = {name: one.spell(row) for name, one in labels.items()}
            where = f" on occasion {spelt['occasion']!r}" if "occasion" in labels else ""
            advice = (
                "If these are repeated readings, tell them apart with ",
                Option("occasion"),
                ". ",
            )
            raise refusal(
                f"{_about(layout, outcome)}Rater {spelt['rater']!r} rated subject "
                f"{spelt['subject']!r} more than once{where}, and {n_repeated:,} such pair(s) "
                "repeat in all. ",
                *(() if where else advice),
                "If it takes several columns to name a subject, give them all ",
                Wording("as the subject.", "to --subject."),
            )
        if n_shared < 2:
            raise _too_few_subjects(layout, outcome, n_shared)


def _about(layout: Layout, outcome: int) -> str:
    return f"For {layout.outcome_names[outcome]!r}: " if layout.outcome_names else ""


def _too_few_subjects(layout: Layout, outcome: int, count: int) -> ValueError:
    hint: Wording | str = ""
    if "occasion" in layout.labels:
        hint = " If one rater gave all the ratings, give the occasions as the raters."
    elif "subject" in layout.labels and "rater" not in layout.labels:
        hint = Wording(
            " A table of raters is passed without subject.",
            " For a column for each rater, add --wide.",
        )
    problem = (
        f"Agreement needs at least two subjects with two raters each, and the data have {count}."
    )
    return refusal(_about(layout, outcome), problem, hint)


def _check_counts(backend: Backend, counts: Array, layout: Layout) -> None:
    xp, counts = backend.xp, backend.xp.reshape(counts, layout.x.values.shape)
    faulty = (counts < 0) | (counts > 2.0**40) | (counts != xp.round(counts))
    if not layout.x.has_scale or bool(xp.any(faulty)):
        found = f"{float(counts[faulty][0]):g}" if layout.x.has_scale else "categories or dates"
        raise refusal(
            Given("counts", True),
            f" needs whole numbers of raters from 0 up, but x holds {found}. Shares and "
            "percentages do not say how many raters there were.",
        )
    if counts.shape[0]:
        seen = counts[:: spacing(backend, counts.shape[0] * counts.shape[1]), :]
        checks.warn_about_counts(backend.all_to_host(seen), layout.column_names)


def _check_long(here: Backend, layout: Layout, values: Array, weights: Array, rows: Array) -> None:
    """Look for an id among the outcomes, and for raters' columns given as the labels."""
    found, step = layout.labels.values(), spacing(here, math.prod(values.shape))
    values, rated = on_host(values[:, ::step]), on_host(weights[:, ::step]) > 0
    if layout.given_names and layout.x.has_scale:
        check_for_ids(np.where(rated, values, np.nan), layout.given_names)
    if all(len(one.sources) == 1 and holds_numbers(one.sources[0]) for one in found):
        labels = [one.columns[0].values for one in found]
        labels = [on_host(one)[rows] if here == HOST else on_host(one[::step]) for one in labels]
        x, *labels = (part[rated[0]] for part in (values[0], *labels))
        checks.warn_if_labels_are_ratings(x, labels)
