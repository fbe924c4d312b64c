"""Two small public data sets, for examples."""

from __future__ import annotations

from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

__all__ = ["epilepsy", "pastes"]


def epilepsy(*, baseline: bool = False) -> pl.DataFrame:
    """Load the seizure counts of 59 patients at four visits each.

    Parameters
    ----------
    baseline : bool, default False
        Whether to add the column ``baseline``, the count in the eight weeks before the trial.

    Returns
    -------
    polars.DataFrame
        236 rows of ``patient``, ``period``, ``treatment``, ``age`` and ``seizures``.

    References
    ----------
    Thall & Vail (1990), Biometrics 46, as distributed in the R package MASS (``epil``).

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> rx.datasets.epilepsy().shape
    (236, 5)
    """
    visits = _load("epilepsy")
    return visits if baseline else visits.drop("baseline")


def pastes() -> pl.DataFrame:
    """Load the strength of a chemical paste: 10 batches of 3 casks, each assayed twice.

    Returns
    -------
    polars.DataFrame
        60 rows of ``batch``, ``cask`` and ``strength``. Cask labels repeat in every batch.

    References
    ----------
    Davies & Goldsmith (1972), as distributed in the R package lme4 (``Pastes``).

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> rx.datasets.pastes().columns
    ['batch', 'cask', 'strength']
    """
    return _load("pastes")


def _load(name: str) -> pl.DataFrame:
    import polars as pl

    return pl.read_csv((resources.files(__name__) / f"{name}.csv").read_bytes())
