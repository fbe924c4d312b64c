"""Random numbers and the normal distribution. By default, both come from the host."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rankicc_xp._backends.base.segments import Segments, Summing
from rankicc_xp._typing import Array

# About how many random numbers are drawn from one seed. A block that needs fewer discards the rest.
_STREAM_LENGTH = 2**15


class Drawing(Summing):
    def seed(self, rng: Any) -> Any:
        """Turn `rng` into the root of all streams."""
        return int.from_bytes(np.random.default_rng(rng).bytes(16), "little")

    def host_seed(self, seed: Any) -> int:
        """Turn a `seed` into one for the host's streams."""
        return seed

    def draw_uniform(self, seed: Any, start: int, size: int, length: int) -> Array:
        """Draw `length` numbers in [0, 1) for each of `size` replicates from `start` on."""
        return self.from_streams(seed, start, size, length, self._uniform)

    def draw_counts(self, seed: Any, start: int, size: int, units: int) -> Array:
        """Draw `units` of `units` with replacement, and count them: ``(size, units)``."""
        picks = self.as_integer(self.draw_uniform(seed, start, size, units) * units)
        return self.segment_sum(self.full((1, units), 1.0), Segments(picks, units))

    def draw_padded_counts(
        self, seed: Any, start: int, size: int, units: Array, slots: int
    ) -> Array:
        """Do `draw_counts`, and pad to ``(size, slots)``. Needed only where arrays are traced."""
        raise NotImplementedError

    def from_streams(
        self,
        seed: int,
        start: int,
        size: int,
        length: int,
        draw: Callable[[np.random.SeedSequence, tuple[int, int]], Array],
    ) -> Array:
        """Cut replicates out of streams whose bounds depend on `length` alone.

        That is what makes a replicate the same in any batch, thread or process.
        """
        rows = 2 ** min(6, max(0, (_STREAM_LENGTH // length).bit_length() - 1))
        streams = range(start // rows, (start + size - 1) // rows + 1)
        parts = [
            draw(np.random.SeedSequence(seed, spawn_key=(s,)), (rows, length)) for s in streams
        ]
        return self.xp.concat(parts, axis=0)[start % rows : start % rows + size, :]

    def _uniform(self, stream: np.random.SeedSequence, shape: tuple[int, int]) -> Array:
        return self.from_host(np.random.default_rng(stream).random(shape))

    def special(self, function: str, values: Array) -> Array:
        """Apply ``ndtr``, ``log_ndtr`` or ``ndtri``, as `scipy.special` names them."""
        import scipy.special

        return self.from_host(getattr(scipy.special, function)(self.to_host(values)))
