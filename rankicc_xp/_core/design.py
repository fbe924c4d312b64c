"""A stratified design: the outermost units are drawn independently within each of ``H`` strata.

The design says which multiplicities are drawn. It also turns influences and deletions into those
of an unstratified sample with the same variance and bias, so that no statistic needs to know of it.
"""

from typing import Any, NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._typing import Array, Namespace

# With more outermost units than this, the jackknife deletes them in about this many groups.
MOST_GROUPS = 200
# One random float32 has too few bits to pick among many units, so two give 15 bits each.
_HALF = 2**15


class Design(NamedTuple):
    """Stratum ``h`` has ``n_h`` units, which is at least 2."""

    strata: Segments  # (n,) each unit's stratum
    groups: Segments  # (n,) the units that the jackknife deletes together, all of one stratum
    group_strata: Segments  # (groups,)
    raised: Array  # (groups,) the multiplicity of the rest of the stratum, without the group
    members: Array  # (n,) the units in order of stratum
    firsts: Array  # (n - H,) for each of the bootstrap's draws, where its stratum starts there
    sizes: Array  # (n - H,) and its ``n_h``
    scales: Array | None  # (n,) Rao and Wu's ``n_h / (n_h - 1)``; None if all are the same

    def influence(self, backend: Backend, gradient: Array, n: Array) -> Array:
        """Centre ``(..., n)`` gradients in each stratum, for a variance with ``n / (n - 1)``."""
        xp, (deviations, sizes) = backend.xp, _centred(backend, gradient, self.strata)
        return deviations * xp.sqrt(sizes / (sizes - 1) * ratio(xp, n - 1, n)[..., None])

    def shifts(self, backend: Backend, shifts: Array) -> Array:
        """Do the same for the ``(..., groups)`` changes that the deletions make to an estimate."""
        xp, count = backend.xp, self.groups.size
        deviations, sizes = _centred(backend, shifts, self.group_strata)
        kept = (sizes - 1) / sizes
        bias = total(xp, kept * shifts)
        return bias / (count - 1) + deviations * xp.sqrt(kept * count / (count - 1))

    def degrees_of_freedom(self, backend: Backend, in_use: Array) -> Array:
        """Count the ``(..., n)`` units in use, less the strata that they fill, and at least 1 less.

        That is the rank of the variance: a unit out of use is a known 0 in its stratum's mean.
        """
        xp, in_use = backend.xp, backend.as_real(in_use)
        counts, unused = (backend.segment_sum(a, self.strata) for a in (in_use, 1 - in_use))
        filled = xp.clip(xp.sum(backend.as_real(unused == 0), axis=-1), min=1.0)
        return xp.clip(xp.sum(counts, axis=-1) - filled, min=1.0)

    @property
    def jackknife_df(self) -> float:
        return float(self.groups.size - self.strata.size)


def design_effect(xp: Namespace, gradient: Array, influence: Array) -> Array:
    """Return Kish's ratio of the variance with strata to that without, or 1 if either is 0."""
    plain, stratified = (xp.sum(part * part, axis=-1) for part in (gradient, influence))
    effect = ratio(xp, stratified, plain)
    return xp.where(effect > xp.finfo(effect.dtype).eps, effect, 1.0)


class ResampledWithin(NamedTuple):
    """Rao and Wu's bootstrap: ``n_h - 1`` draws from each stratum, before the design's `scales`."""

    seed: Any
    design: Design

    def block(self, backend: Backend, start: int, size: int) -> Array:
        xp, design = backend.xp, self.design
        n, count = design.members.shape[0], design.sizes.shape[0]
        if backend.real == xp.float64:
            uniform = backend.draw_uniform(self.seed, start, size, count)
            places = backend.as_integer(uniform * backend.as_real(design.sizes))
        else:
            halves = backend.draw_uniform(self.seed, start, size, 2 * count) * _HALF
            halves = backend.as_integer(halves)
            places = (halves[:, :count] * _HALF + halves[:, count:]) % design.sizes
        picks = backend.take(design.members, Segments(design.firsts + places, n))
        counts = backend.segment_sum(backend.full((1, count), 1.0), Segments(picks, n))
        return xp.astype(counts, xp.uint8)[:, None, :]  # A byte holds any count of chance.


class DeletedWithin(NamedTuple):
    """The jackknife: replicate ``r`` leaves out group ``r``, and raises the rest of its stratum."""

    design: Design

    def block(self, backend: Backend, start: int, size: int) -> Array:
        xp, design, deleted = backend.xp, self.design, start + backend.arange(size)
        stratum, raised = (
            xp.take(part, deleted)[:, None, None]
            for part in (design.group_strata.ids, design.raised)
        )
        others = xp.where(design.strata.ids == stratum, raised, 1.0)
        return xp.where(design.groups.ids == deleted[:, None, None], 0.0, others)


def _centred(backend: Backend, values: Array, strata: Segments) -> tuple[Array, Array]:
    """Take each stratum's mean off its entries, and give each the number of them."""
    ones = backend.full(tuple(strata.ids.shape), 1.0)
    sums, sizes = (backend.take(backend.segment_sum(a, strata), strata) for a in (values, ones))
    return values - sums / sizes, sizes
