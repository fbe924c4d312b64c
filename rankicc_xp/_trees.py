"""Data travel as nested tuples and dictionaries, with arrays and settings as leaves."""

from collections.abc import Callable
from typing import Any

from rankicc_xp._typing import Array


def map_arrays(function: Callable[..., Array], tree: Any, *others: Any) -> Any:
    """Apply `function` to each array, with its counterparts in the `others`. Keep all else."""
    if isinstance(tree, dict):
        return {key: map_arrays(function, tree[key], *(o[key] for o in others)) for key in tree}
    if isinstance(tree, tuple):
        parts = [map_arrays(function, *part) for part in zip(tree, *others, strict=True)]
        return type(tree)(*parts) if hasattr(tree, "_fields") else tuple(parts)
    return function(tree, *others) if hasattr(tree, "dtype") else tree
