"""Replay each call of the stand-in on real CuPy, over the mock runtime.

The stand-in supplies the values, so the package takes the branches that it would on a GPU. Real
CuPy must accept each call, compile its kernels, and give the same type and shape.
"""

import importlib
import sys
import traceback
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

from tests.backends import cupy_mock_runtime
from tests.backends.cupy_stand_in import operand
from tests.kernels.cuda import emulation

# These need cuBLAS or cuSOLVER, which are not installed, and compile no kernel of CuPy's.
NOT_REPLAYED = {"matmul", "eigh", "solve", "inv", "cholesky", "svd", "qr", "pinv", "lstsq"}
REDUCTIONS = {"sum", "max", "min", "amax", "amin", "any", "all", "count_nonzero"}
REDUCTIONS |= {"argmax", "argmin", "prod", "mean"}
# So many entries are too many for one block of threads.
LONG = 4096


class Replay:
    def __init__(self):
        self.runtime = cupy_mock_runtime.install()
        importlib.import_module("cupyx.scipy.special")
        replaced = "cupy", "cupy.linalg", "cupyx", "cupyx.scipy.special"
        self.modules = {name: sys.modules[name] for name in replaced}
        self.cupy = self.modules["cupy"]
        self.raw_kernel = cache(self.cupy.RawKernel)
        self.n_calls, self.faults = 0, set()

    @contextmanager
    def running(self):
        """Run ``backend="cupy"`` on the emulated GPU, and replay all that it does."""
        emulate = emulation.RawKernel.__call__

        def launch(kernel, grid, block, args):
            real = self.raw_kernel(kernel.code, kernel.name, kernel.options)
            self.call(real, (grid, block, operand(args)), {}, None)
            emulate(kernel, grid, block, args)

        with (
            emulation.emulated(None) as gpu,
            mock.patch.object(emulation.RawKernel, "__call__", launch),
        ):
            gpu.machine.replay = self.call
            yield gpu

    def call(self, function, arguments, options, expected):
        """Check one call, and return NumPy's result with its entries in CuPy's order in memory."""
        name = getattr(function, "__self__", function)
        name = getattr(name, "__name__", "a kernel of the sweep")
        if name in NOT_REPLAYED:
            return expected
        self.n_calls += 1
        self.runtime.reading = n_selected(name, arguments)
        first = len(self.runtime.launches)
        try:
            with self._real_modules():
                options = {key: self._on_device(value) for key, value in options.items()}
                found = function(*self._on_device(arguments), **options)
        except Exception as error:
            self._fault(name, f"raises {error!r:.300}")
            return expected

        if (ours := _described(expected)) != (theirs := _described(found)):
            self._fault(name, f"gives {theirs}, and the stand-in {ours}")
        blocks = [launch.blocks for launch in self.runtime.launches[first:]]
        if name in REDUCTIONS and arguments[0].size >= LONG and max(blocks) == 1:
            self._fault(name, f"reduces {arguments[0].shape} in one block of threads")
        if isinstance(expected, np.ndarray) and expected.flags.owndata and "out" not in options:
            return np.asarray(expected, order="C" if found.flags.c_contiguous else "K")
        return expected

    @contextmanager
    def _real_modules(self):
        """CuPy imports parts of itself inside its functions."""
        stand_ins = {name: sys.modules[name] for name in self.modules}
        sys.modules.update(self.modules)
        try:
            yield
        finally:
            sys.modules.update(stand_ins)

    def _on_device(self, value):
        """Give an array's twin the same address and strides, so that CuPy sees what overlaps."""
        if isinstance(value, tuple | list):
            return type(value)(map(self._on_device, value))
        if not isinstance(value, np.ndarray):
            return value
        cuda, reach = self.cupy.cuda, 2**20 + np.abs(np.multiply(value.shape, value.strides)).sum()
        memory = cuda.UnownedMemory(value.ctypes.data - int(reach), 2 * int(reach), None, 0)
        start = cuda.MemoryPointer(memory, int(reach))
        return self.cupy.ndarray(value.shape, value.dtype, start, value.strides)

    def _fault(self, name, fault):
        frames = [frame for frame in traceback.extract_stack() if "rankicc_xp" in frame.filename]
        callers = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames[-3:]]
        self.faults.add(f"{name} {fault} ({' > '.join(callers)})")


def n_selected(name, arguments):
    """Count the entries that a mask selects, which CuPy reads from the device."""
    if name == "nonzero":
        return int(np.count_nonzero(arguments[0]))
    if name in ("getitem", "setitem"):
        index = arguments[1] if isinstance(arguments[1], tuple) else arguments[1:2]
        return sum(int(part.sum()) for part in index if getattr(part, "dtype", None) == np.bool_)
    return 0


def _described(result):
    if isinstance(result, tuple | list):
        return [_described(part) for part in result]
    return (
        f"{result.dtype}{result.shape}"
        if hasattr(result, "__dlpack__") or isinstance(result, np.generic)
        else result
    )
