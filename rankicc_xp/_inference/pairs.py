"""The differences between every two members of a set, each with a t test, or a bootstrap.

A member is one estimate, such as a group's for one outcome. Arrays of members are
``(C, sets * members)``, and those of their pairs ``(C, sets * pairs)``.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.arithmetic import ratio, root
from rankicc_xp._execution.schedule import Footprint, Schedule, run_blocks
from rankicc_xp._inference.bootstrap import Bootstrapped, with_bootstrap_interval
from rankicc_xp._inference.corrections import adjusted_pvalues
from rankicc_xp._inference.intervals import Bounds, acceleration_of
from rankicc_xp._inference.resampling import Resamples
from rankicc_xp._inference.statistic import Fit, Interval
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array, Namespace

T = TypeVar("T")

# The scratch of one pair, most of it for Student's t and for a search of the limits.
_FOOTPRINT = Footprint(2**13)
_BYTES_PER_INFLUENCE = 40


class Members(NamedTuple):
    """The last two run over the ``n`` units that members may share. Each has a length up to 1."""

    summary: Any  # nested tuples of all that a test needs of each member by itself
    errors: Array  # (C, n, sets * members) each unit's part in the standard error
    weights: Array  # (C, n, sets * members)


class Pairs(NamedTuple):
    both: Any  # the summaries of the first and the second members: (2, C, pairs)
    correlation: Array  # of the two estimates
    overlap: Array  # the cosine of their units' weights: 0 if they share none, 1 if all


class Differences(NamedTuple):
    difference: Array
    standard_error: Array
    low: Array
    high: Array
    log_pvalue: Array
    to_adjust: Array | None = None  # a more cautious `log_pvalue`, for a correction
    details: Any = None  # the test's own
    df: Array | None = None
    pvalue: Array | None = None  # `compare_pairs` adds this and the next
    adjusted_pvalue: Array | None = None


class PairOptions(NamedTuple):
    n_members: int  # of each set
    confidence_level: float
    correction: str | None  # for all the pairs of all the sets
    workers: int | None
    design_df: float | None = None  # of a stratified design, which no pair can exceed


PairTest = Callable[[Backend, Pairs, PairOptions], Differences]


def compare_pairs(
    backend: Backend,
    gather: Callable[[Backend, T], Members],
    test: PairTest,
    source: T,
    options: PairOptions,
) -> Differences:
    """Test the pairs of ``gather(backend, source)``, in the order of `itertools.combinations`."""
    here = backend
    if backend.on_cpu and backend.is_eager(
        source
    ):  # NumPy reads it in place, and compiles nothing.
        here, source = HOST, backend.all_to_host(source)
    summary, cosines = here.run(_with_cosines, gather, source, options.n_members)
    pairs = here.from_host(np.stack(np.triu_indices(options.n_members, 1)))
    count = cosines[0].shape[-1] // options.n_members**2 * pairs.shape[-1]
    job, schedule = (test, summary, cosines, pairs, options), Schedule(workers=options.workers)
    found: Differences = run_blocks(here, _block, job, count, _FOOTPRINT, schedule)
    found = here.run(_with_pvalues, found, options.correction)
    return found if here == backend else map_arrays(backend.from_host, found)


def bootstrap_pairs(
    backend: Backend,
    members: Bootstrapped,
    tested: Differences,
    interval: Interval,
    bounds: Bounds,
    options: PairOptions,
) -> Bootstrapped:
    """Take the differences of members that share their draws. For BCa, they keep influences."""
    fit, size, acceleration = members.fit, options.n_members, None
    firsts = np.arange(0, fit.estimate.shape[-1], size)[:, None]
    pairs = backend.from_host(np.stack([(firsts + a).ravel() for a in np.triu_indices(size, 1)]))
    if interval.uses_influence:
        assert fit.influence is not None
        footprint = Footprint(_BYTES_PER_INFLUENCE * math.prod(fit.influence.shape[:2]))
        job, schedule = (fit.influence, pairs), Schedule(workers=options.workers)
        (acceleration,) = run_blocks(backend, _skewness, job, pairs.shape[1], footprint, schedule)
    df = None if options.design_df is None else tested.df
    drawn = backend.run(_subtracted, members, pairs, acceleration, df)
    span = bounds[1] - bounds[0]
    return backend.run(with_bootstrap_interval, drawn, interval, (-span, span))


def _skewness(backend: Backend, job: tuple[Array, Array], start: int, size: int) -> tuple[Array]:
    xp, (influence, pairs) = backend.xp, job
    places = xp.unstack(backend.window(pairs.T, start, size).T)
    first, second = (xp.take(influence.mT, own, axis=1) for own in places)
    return (acceleration_of(xp, first - second),)


def _subtracted(
    backend: Backend, members: Bootstrapped, pairs: Array, acceleration: Array, df: Array
) -> Resamples:
    xp, fit = backend.xp, members.fit

    def both(field: Array) -> tuple[Array, Array]:
        return xp.take(field, pairs[0, :], axis=1), xp.take(field, pairs[1, :], axis=1)

    counts = fit.n_obs, fit.n_clusters, fit.n_outermost
    n_obs, n_clusters, n = (xp.minimum(*both(count)) for count in counts)
    difference = xp.subtract(*both(fit.estimate))
    fit = Fit(difference, n_obs, n_clusters, n, None, acceleration=acceleration, df=df)
    values = xp.subtract(*both(members.values))
    return Resamples(fit, values, xp.maximum(*both(members.n_unconverged)))


def side_by_side(backend: Backend, trees: Sequence[T], positions: Array) -> T:
    """Join like trees along the last axis of their arrays, and take those `positions` of it."""
    xp = backend.xp

    def join(*parts: Array) -> Array:
        whole = xp.concat(parts, axis=-1) if parts[1:] else parts[0]
        return xp.take(whole, xp.reshape(positions, (-1,)), axis=-1)

    return map_arrays(join, *trees)


def unit_vectors(xp: Namespace, values: Array) -> Array:
    """Scale ``(C, n, B)`` to a length of 1 over the units."""
    return ratio(xp, values, root(xp, xp.sum(values * values, axis=1, keepdims=True)))


def first_less_second(both: Array) -> Array:
    return both[0, ...] - both[1, ...]


def error_of_difference(xp: Namespace, errors: Array, correlation: Array) -> Array:
    first, second = xp.unstack(errors)
    return root(xp, (first - second) ** 2 + 2 * (1 - correlation) * first * second)


def degrees_of_freedom(
    xp: Namespace, errors: Array, counts: Array, overlap: Array, most: float | None = None
) -> Array:
    """Satterthwaite's, down to half as many as the units of the two become the same."""
    shares = ratio(xp, errors**2, xp.sum(errors**2, axis=0))
    return xp.clip(
        ratio(xp, 1.0, xp.sum(shares**2 / (counts - 1), axis=0)) / (1 + overlap), min=1.0, max=most
    )


def _with_cosines(
    backend: Backend, gather: Callable[[Backend, T], Members], source: T, n_members: int
) -> tuple[Any, tuple[Array, Array]]:
    """Return the summaries, and the cosines of errors and of weights: ``(C, sets * members^2)``."""
    xp, members = backend.xp, gather(backend, source)

    def cosines(vectors: Array) -> Array:
        n_components, n_units, count = vectors.shape
        in_sets = xp.reshape(vectors.mT, (n_components, count // n_members, n_members, n_units))
        products = xp.clip(backend.matmul(in_sets, in_sets.mT), -1.0, 1.0)
        return xp.reshape(products, (n_components, -1))

    return members.summary, (cosines(members.errors), cosines(members.weights))


def _with_pvalues(backend: Backend, found: Differences, correction: str | None) -> Differences:
    found = found._replace(pvalue=backend.xp.exp(found.log_pvalue))
    if correction is None:
        return found
    tested = found.pvalue if found.to_adjust is None else backend.xp.exp(found.to_adjust)
    return found._replace(adjusted_pvalue=adjusted_pvalues(backend, tested, correction))


def _block(
    backend: Backend,
    job: tuple[PairTest, Any, tuple[Array, Array], Array, PairOptions],
    start: int,
    size: int,
) -> Differences:
    xp, (test, summary, cosines, pairs, options) = backend.xp, job
    places, n_pairs, n_members = start + backend.arange(size), pairs.shape[-1], options.n_members
    in_set = xp.take(pairs, places % n_pairs, axis=1)
    members = places // n_pairs * n_members + in_set
    both = map_arrays(
        lambda field: xp.moveaxis(xp.reshape(field, (-1, 2, size)), 1, 0),
        side_by_side(backend, [summary], members),
    )
    cells = members[0, :] * n_members + in_set[1, :]
    return test(backend, Pairs(both, *side_by_side(backend, [cosines], cells)), options)
