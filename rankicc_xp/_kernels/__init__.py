"""Accelerators: the sums of the core for many replicates, in few passes over the sorted rows."""

import importlib

from rankicc_xp._backends import Backend
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.model import Model
from rankicc_xp._kernels.interface import Sweep

__all__ = ["Sweep", "choose_sweep"]


def choose_sweep(backend: Backend, model: Model, draws: Draws, evaluations: int) -> Sweep | None:
    """Prepare the backend's accelerator for so many estimates a level, unless the core is best."""
    if backend.accelerator is None:
        return None
    module = importlib.import_module(f"{__name__}.{backend.accelerator}")
    return module.plan(backend, model, draws, evaluations)
