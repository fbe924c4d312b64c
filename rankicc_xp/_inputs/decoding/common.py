"""What all decoders share: the argument being read, the result, and a few exact conversions."""

from __future__ import annotations

import sys
from typing import Any, Literal, NamedTuple

import numpy as np

from rankicc_xp._messages import UNORDERED_LABELS
from rankicc_xp._typing import Array

LARGEST_EXACT_INTEGER = 2**53  # in float64

_HOW_TO_ORDER = (
    "State the order with pandas.Categorical(values, categories=['low', 'high'], ordered=True) or "
    "polars.Enum(['low', 'high']), or convert the values to numbers."
)


class Argument(NamedTuple):
    """How to call an argument in a message, and what must survive of its values.

    An outcome needs an order, a label only an identity, an amount (weight or count) a magnitude.
    A covariate is read as an outcome if it can be, and else as a label. So is a group, for the
    order of its categories, unless it is a list, which has no order and may hold tuples.
    """

    name: str
    role: Literal["outcome", "label", "amount", "covariate", "group"]

    def refusal(self, contents: str) -> TypeError:
        """The error for contents that cannot play this role."""
        remedy = {
            "outcome": "Pass real numbers, booleans, dates, durations or ordered categories.",
            "label": "Pass text, real numbers, dates or categories, all of one kind.",
            "amount": "Pass real numbers.",
        }[self.role]
        return TypeError(f"{self.name} holds {contents}. {remedy}")

    def require_label(self, contents: str) -> None:
        """Refuse text or unordered categories anywhere but as labels."""
        if self.role == "outcome":
            raise TypeError(
                f"{self.name} holds {contents}, with no order to rank by. {_HOW_TO_ORDER} "
                + UNORDERED_LABELS
            )
        self.forbid_amount(contents)

    def forbid_amount(self, contents: str) -> None:
        """Refuse contents that have an order but no magnitude as weights or counts."""
        if self.role == "amount":
            raise self.refusal(contents)


class Decoded(NamedTuple):
    """Numbers that stand for an argument's values."""

    values: Array
    missing: Array | None = None  # besides the NaN in `values`
    has_scale: bool = True  # false if only the order of `values` means anything

    def without(self, missing: Array) -> Decoded:
        """Mark more entries as missing."""
        if not missing.any():
            return self
        return self._replace(missing=missing if self.missing is None else self.missing | missing)

    def take(self, positions: Array) -> Decoded:
        """Pick entries along the first axis."""
        taken = Decoded(self.values[positions], None, self.has_scale)
        return taken if self.missing is None else taken.without(self.missing[positions])

    def expand(self, codes: Array, missing: Array) -> Decoded:
        """Go from distinct values to the rows that refer to them by code."""
        if not len(self.values):
            return all_missing(codes.shape)
        return self.take(codes).without(missing)


def all_missing(shape: tuple[int, ...]) -> Decoded:
    """A column with no value at all, whose type therefore does not matter."""
    return Decoded(np.full(shape, np.nan))


def floats_or_ranks(floats: Array) -> Decoded:
    """Stand in for sorted distinct values, given their nearest floats.

    The floats keep the scale, so they are used unless rounding has made two of them equal.
    """
    if np.all(floats[1:] > floats[:-1]):
        return Decoded(floats)
    return Decoded(np.arange(len(floats), dtype=np.float64), has_scale=False)


def is_instance(given: Any, module: str, *classes: str) -> bool:
    """Test for a library's class without importing it: if it is not loaded, nothing is one."""
    library = sys.modules.get(module)
    return any(isinstance(given, getattr(library, name, ())) for name in classes)
