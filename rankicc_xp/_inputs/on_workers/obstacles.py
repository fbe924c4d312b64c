"""What a call may ask for that rows on Dask's workers cannot give."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from rankicc_xp._backends import HOST
from rankicc_xp._execution.partitions import current_client
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.placement import choose_backend


def find_obstacle(
    given: Arguments, used: dict[str, list[Hashable]], heads: list[Any]
) -> str | None:
    """Name the first one. `heads` are rows with each set of dtypes that the partitions have."""
    arrays = {"rng": given.rng, "multiplicities": given.multiplicities}
    backend = choose_backend(arrays, given.backend, given.device)
    on_current = given.executor is None or given.executor is current_client()
    obstacles = {
        "a column of weights": bool(used["weights"]),
        "sampling_weights=": bool(used["sampling_weights"]),
        "covariates=": bool(used["covariates"]),
        "scheme='two-stage'": given.scheme == "two-stage",
        f"backend={backend.name!r}": backend != HOST,
        "an executor= other than Dask's current client": not on_current,
    }
    for name in used["x"]:
        dtypes = {head[name].dtype for head in heads}
        spelt = " and ".join(sorted(map(str, dtypes)))
        obstacles[f"an outcome of dtype {spelt} (column {name!r})"] = not _ranked_alike(dtypes)
    return next((obstacle for obstacle, present in obstacles.items() if present), None)


def _ranked_alike(dtypes: set[Any]) -> bool:
    """Say whether a value is decoded to the same number in every partition."""
    import pandas as pd

    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return all(dtype.itemsize <= 8 for dtype in dtypes)
    dtype, *others = dtypes
    coded = isinstance(dtype, pd.CategoricalDtype | pd.PeriodDtype)
    fixed = dtype.kind in "biufmM" and not isinstance(dtype, pd.SparseDtype)
    return not others and (coded or fixed)
