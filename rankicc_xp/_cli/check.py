"""``rankicc check``: verify each backend and device against known answers, and time it."""

import argparse
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import rankicc_xp as rx
from rankicc_xp._backends import EXTRAS, Backend, NoDeviceError, backend_named, devices_named
from rankicc_xp._backends.base.nvidia import OLDER_CARDS
from rankicc_xp._cli.output import FORMAT, Record, print_records
from rankicc_xp._messages import note
from rankicc_xp._typing import Array

_BACKENDS = ("numpy", *EXTRAS)

# Enough that NumPy runs its compiled sweep.
_ROWS, _REPLICATES = 200_000, 256
_CLUSTER_SIZE = 10

# The estimates and standard errors of R's rankICC 1.0.2.
_KNOWN = {
    "epilepsy": ("seizures", ["patient"], [0.658202529231846], [0.0677473789526169]),
    "pastes": (
        "strength",
        ["batch", "cask"],
        [0.118132784697509, 0.909947731316726],
        [0.196127025021678, 0.0410277846019138],
    ),
}

_DESCRIPTION = f"""\
Verify each installed backend, on each device that it finds, against known
answers. Then time an estimate with its standard error, and {_REPLICATES} bootstrap
replicates, on {_ROWS:,} rows, and say which path computed them: a compiled
sweep, or the Array API core. The exit status is 1 if any check fails."""

_EXAMPLES = """\
examples:
  everything that is installed:
    rankicc check
  PyTorch alone, failing unless it works on a GPU:
    rankicc check --backend torch --require-gpu"""


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the ``check`` command."""
    parser = subparsers.add_parser(
        "check",
        help="verify and time each backend on this machine",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    parser.add_argument(
        "--backend",
        nargs="+",
        action="extend",
        choices=_BACKENDS,
        help="check only these, and fail if one of them cannot run",
    )
    parser.add_argument("--require-gpu", action="store_true", help="fail if no GPU is found")
    parser.add_argument("--format", **FORMAT)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    found = {name: _devices(name) for name in dict.fromkeys(arguments.backend or _BACKENDS)}
    devices = [device for part in found.values() if isinstance(part, list) for device in part]
    if arguments.require_gpu and not any(device.startswith(("cuda", "gpu")) for device in devices):
        raise RuntimeError(f"no GPU was found by {', '.join(found)}.")

    records = list(_records(found))
    print_records(records, arguments.format)
    tolerated = {"ok"} if arguments.backend else {"ok", "not installed", "no device"}
    return int(any(record["status"] not in tolerated for record in records))


def _devices(name: str) -> list[str] | str:
    """Return a backend's devices, or the status that says why it has none."""
    if find_spec(name) is None:
        return "not installed"
    try:
        return devices_named(name)
    except NoDeviceError as error:
        note(str(error))
        return "no device"
    except Exception as error:  # A broken installation can raise anything as it is imported.
        note(f"{name} failed to load: {error}")
        return "failed"


def _records(found: dict[str, list[str] | str]) -> Iterator[Record]:
    blank = dict.fromkeys(["backend", "version", "device", "bits", "status"])
    blank |= dict.fromkeys(["estimate_seconds", "bootstrap_seconds", "path"])
    for name, devices in found.items():
        if isinstance(devices, str):
            yield blank | {"backend": name, "status": devices}
            continue
        for device in devices:
            about = {"backend": name, "version": str(sys.modules[name].__version__)}
            yield blank | about | {"device": device} | _check(name, device)


def _check(name: str, device: str) -> dict[str, Any]:
    if sys.stderr.isatty():
        note(f"checking {name} on {device}")
    try:
        backend, where = backend_named(name, device), {"backend": name, "device": device}
        if name == "cupy":
            _check_card(backend.device)
        with _watching() as paths:
            _check_real_data(backend, where)
            seconds = _check_and_time_large(backend, where)
        return {"status": "ok", "bits": _bits(backend), **seconds, "path": paths[-1]}
    except Exception as error:  # Whatever one driver raises, the other devices are still checked.
        note(f"{name} on {device} failed: {error}")
        return {"status": "failed"}


def _check_card(number: int) -> None:
    """CUDA 13 dropped the older cards, though their driver still reports that version."""
    import cupy

    capability = int(cupy.cuda.Device(number).compute_capability)
    if capability < 75 and cupy.cuda.runtime.runtimeGetVersion() >= 13_000:
        raise RuntimeError(
            f"CuPy is built for CUDA 13, which cannot compile for compute capability "
            f"{capability / 10}. {OLDER_CARDS} Uninstall cupy-cuda13x first."
        )


@contextmanager
def _watching() -> Iterator[list[str]]:
    """List the path that each bootstrap takes, and pass on each distinct warning as a note."""
    logger, paths = logging.getLogger("rankicc_xp"), []

    def divert(record: Any) -> bool:
        paths.append(record.args[0])
        return False

    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addFilter(divert)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rx.RankICCWarning)
        try:
            yield paths
        finally:
            logger.removeFilter(divert)
            logger.setLevel(level)
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                note(message)


def _check_real_data(backend: Backend, where: dict[str, Any]) -> None:
    for name, (value, clusters, estimate, error) in _KNOWN.items():
        result = rx.rank_icc(value, *clusters, data=getattr(rx.datasets, name)(), **where)
        _compare(backend, f"the {name} estimate", result.estimate, estimate)
        _compare(backend, f"the {name} standard error", result.standard_error, error)


def _check_and_time_large(backend: Backend, where: dict[str, Any]) -> dict[str, float]:
    x, cluster, known = _interleaved()
    estimate = partial(rx.rank_icc, x, cluster, **where)
    resample = partial(rx.bootstrap, x, cluster, rng=0, progress=False, **where)
    # These calls compile. What JAX and the CPU's sweep compile depends on the number of replicates.
    by_size = backend.static_shapes or backend.accelerator == "cpu"
    backend.wait((estimate(), resample(n_resamples=_REPLICATES if by_size else 2)))

    fit, estimate_seconds = _timed(backend, estimate)
    _compare(backend, f"the estimate on {_ROWS:,} rows", fit.estimate, known)

    drawn, bootstrap_seconds = _timed(backend, partial(resample, n_resamples=_REPLICATES))
    # Each library draws its own numbers. Chance moves these two by about a twentieth of `error`.
    replicates = backend.to_host(drawn.bootstrap_distribution).astype(float)
    error = float(backend.to_host(fit.standard_error))
    _require("the mean of the replicates", replicates.mean(), known, error / 2)
    _require("the spread of the replicates", replicates.std(), error, error / 4)
    return {"estimate_seconds": estimate_seconds, "bootstrap_seconds": bootstrap_seconds}


def _interleaved() -> tuple[np.ndarray, np.ndarray, float]:
    """Return shuffled ranks and labels whose ICC has a closed form.

    The ranks are cut into three stretches, and each is assigned in turn to its own clusters.
    A cluster of ``k`` ranks ``s`` apart has a mean squared difference of ``s^2 k (k + 1) / 6``.
    """
    k, n = _CLUSTER_SIZE, _ROWS // _CLUSTER_SIZE
    strides = np.array([n // 10, 3 * n // 10, 6 * n // 10])
    firsts = np.cumsum(strides) - strides
    cluster = np.concat(
        [np.tile(f + np.arange(s), k) for f, s in zip(firsts, strides, strict=True)]
    )
    known = 1 - k * (k + 1) * np.sum(strides**3) / (n * (_ROWS**2 - 1))
    ranks = np.random.default_rng(0).permutation(_ROWS)
    return ranks.astype(float), cluster[ranks], float(known)


def _timed(backend: Backend, call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    backend.wait(result := call())
    return result, time.perf_counter() - start


def _bits(backend: Backend) -> int:
    return int(backend.xp.finfo(backend.real).bits)


def _compare(backend: Backend, what: str, found: Array, known: Any) -> None:
    _require(what, backend.to_host(found), known, 1e-9 if _bits(backend) == 64 else 1e-5)


def _require(what: str, found: Any, known: Any, tolerance: float) -> None:
    if not np.all(np.abs(found - np.asarray(known)) <= tolerance):
        raise ArithmeticError(
            f"{what} is {found}, and should be within {tolerance:.1g} of {known}."
        )
