"""Nested tuples of arrays and settings, in the form that JAX's transformations take."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import jax

from rankicc_xp._typing import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Split:
    """Nested tuples, parted into the arrays that are traced and the rest, which is static."""

    arrays: list[Array | None]
    rest: tuple[Any, tuple[Any, ...]] = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any) -> Split:
        leaves, structure = jax.tree.flatten(tree)
        arrays = [leaf if isinstance(leaf, jax.Array) else None for leaf in leaves]
        static = tuple(None if isinstance(leaf, jax.Array) else leaf for leaf in leaves)
        return cls(arrays, (structure, static))

    @property
    def signature(self) -> Hashable:
        """What a compiled program depends on."""
        return self.rest, tuple(a if a is None else (a.shape, a.dtype) for a in self.arrays)

    def join(self) -> Any:
        structure, static = self.rest
        pairs = zip(self.arrays, static, strict=True)
        return structure.unflatten([other if array is None else array for array, other in pairs])
