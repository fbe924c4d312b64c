"""Accelerators: the sums of the core for many replicates, in few passes over the sorted rows."""

import importlib
import logging
from typing import Any

from rankicc_xp._backends import Backend
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.model import Model
from rankicc_xp._core.scores import Residuals, Ridits
from rankicc_xp._core.shared_permutation import SharedExchange
from rankicc_xp._kernels import matrices
from rankicc_xp._kernels.interface import Fitter, Permuter, Sweep

__all__ = ["Permuter", "Sweep", "choose_permuter", "choose_sweep", "with_fitter"]


def choose_sweep(backend: Backend, model: Model, draws: Draws, evaluations: int) -> Sweep | None:
    """Prepare the backend's accelerator for so many estimates a level, unless the core is best.

    The accelerators compute ridits, and no other score.
    """
    if not isinstance(model.data.score, Ridits):
        return None
    sweep = None
    if backend.accelerator is not None:
        module = importlib.import_module(f"{__name__}.{backend.accelerator}")
        sweep = module.plan(backend, model, draws, evaluations)
    path = "core" if sweep is None else f"{backend.accelerator} sweep"
    if sweep is None and (sweep := matrices.plan(backend, model, draws, evaluations)):
        path = "sparse matrix products"
    logging.getLogger("rankicc_xp").debug("Replicates are computed by the %s.", path)
    return sweep


def choose_permuter(
    backend: Backend, exchanges: tuple[Any, ...], seed: Any, evaluations: int
) -> Permuter | None:
    """Prepare an accelerator for so many permutations a level, unless the core is best."""
    if not backend.on_cpu:
        return None
    from rankicc_xp._kernels.cpu import permutation, shared_permutation

    plan = shared_permutation.plan if isinstance(exchanges[0], SharedExchange) else permutation.plan
    return plan(backend, exchanges, seed, evaluations)


def with_fitter(backend: Backend, model: Model, evaluations: int) -> Model:
    """Hand so many fits of the model's covariates, if it has any, to an accelerator that repays."""
    if not isinstance(model.data.score, Residuals) or backend.accelerator != "cpu":
        return model
    from rankicc_xp._kernels.cpu import fitting

    fitter: Fitter | None = fitting.plan(backend, model.data.score, evaluations * len(model.levels))
    return model if fitter is None else model._replace(data=model.data._replace(score=fitter))
