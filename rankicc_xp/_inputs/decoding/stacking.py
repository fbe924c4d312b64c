"""Several outcomes side by side in one array."""

from collections.abc import Sequence

import numpy as np
from array_api_compat import array_namespace

from rankicc_xp._inputs.decoding.arrays import to_float64
from rankicc_xp._inputs.decoding.common import Decoded


def stack(outcomes: Sequence[Decoded]) -> Decoded:
    """Join columns of one length into shape (N, B), with no change to any column's order."""
    dtypes = {outcome.values.dtype for outcome in outcomes}
    if not all(isinstance(outcome.values, np.ndarray) for outcome in outcomes):
        namespaces = {array_namespace(outcome.values) for outcome in outcomes}
        if len(namespaces) > 1 or len(dtypes) > 1:
            raise TypeError(
                "The outcomes in x are arrays of different libraries or dtypes. Convert them to "
                "one kind, or estimate each by itself."
            )
        return Decoded(namespaces.pop().stack([outcome.values for outcome in outcomes], axis=1))

    if np.result_type(*dtypes).kind == "f" and len(dtypes) > 1:
        outcomes = [_as_float64(outcome) for outcome in outcomes]
    # Stacked as rows and transposed, each outcome stays contiguous for sorting.
    values = np.stack([outcome.values for outcome in outcomes]).T
    has_scale = all(outcome.has_scale for outcome in outcomes)
    if all(outcome.missing is None for outcome in outcomes):
        return Decoded(values, None, has_scale)
    nothing = np.zeros(len(values), dtype=bool)
    missing = [nothing if outcome.missing is None else outcome.missing for outcome in outcomes]
    return Decoded(values, np.stack(missing).T, has_scale)


def _as_float64(outcome: Decoded) -> Decoded:
    converted = to_float64(outcome.values)
    return Decoded(converted.values, outcome.missing, outcome.has_scale and converted.has_scale)
