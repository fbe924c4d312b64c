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
    """Nested tuples, parted into the arrays that are traced and the rest, which is static.

    An array that occurs twice is passed once, so it is still one array on the other side.
    """

    arrays: list[Array]
    # The structure, and for each leaf either its place in `arrays` or None and the leaf itself.
    rest: tuple[Any, tuple[tuple[int | None, Any], ...]] = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any) -> Split:
        leaves, structure = jax.tree.flatten(tree)
        arrays = {id(leaf): leaf for leaf in leaves if isinstance(leaf, jax.Array)}
        places = {key: place for place, key in enumerate(arrays)}
        static = ((places[id(a)], None) if id(a) in places else (None, a) for a in leaves)
        return cls(list(arrays.values()), (structure, tuple(static)))

    @property
    def signature(self) -> Hashable:
        """What a compiled program depends on."""
        return self.rest, tuple((array.shape, array.dtype) for array in self.arrays)

    def join(self) -> Any:
        structure, static = self.rest
        return structure.unflatten([leaf if at is None else self.arrays[at] for at, leaf in static])
