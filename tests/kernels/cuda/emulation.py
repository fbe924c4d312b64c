"""`cupy.RawKernel` on a CPU: the product's source and launch code, with every launch checked.

No GPU takes part. Threads run one after another, in shuffled order.
"""

import ctypes
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from rankicc_xp._backends import backend_named
from rankicc_xp._kernels.cuda.launching import FRACTIONAL, INTEGER, WEIGHTED, kernel_named
from rankicc_xp._kernels.cuda.self_check import fault_on
from tests.backends import cupy_stand_in
from tests.backends.cupy_stand_in import StandInArray

SECTOR, GUARD = 32, 256
POISON = 0xFF  # NaN as a float, and -1 as an integer
DTYPES = {"Index": [np.int64], "Byte": [np.uint8, np.bool_], "int": [np.int32], "double": [float]}

BUILD = """cc -x c++ -std=c++17 -O1 -shared -fPIC -nostdlib -Wall -Werror -ffp-contract=off
-fno-strict-aliasing -fno-sanitize=undefined -fno-stack-protector -Wno-pass-failed
-Xclang -fsanitize-coverage-type=1 -Xclang -fsanitize-coverage-trace-loads
-Xclang -fsanitize-coverage-trace-stores"""


class Launch(NamedTuple):
    name: str
    options: tuple
    stream: int
    operations: int  # how many of CuPy's own came before it
    moved: int  # bytes, in whole sectors; right only if the threads were not shuffled


@dataclass
class Gpu:
    machine: cupy_stand_in.Machine = None
    shuffle: np.random.Generator | None = None
    launches: list = field(default_factory=list)

    def threads(self, count):
        return np.arange(count) if self.shuffle is None else self.shuffle.permutation(count)


class Watch(ctypes.Structure):
    names = ("arena", "length", "usable", "last_warp", "warp", "sectors", "strays")
    _fields_ = tuple((name, ctypes.c_int64) for name in names)


@contextmanager
def emulated(seed=0):
    """Run ``backend="cupy"`` here, and yield the `Gpu`. With no seed, threads run in order."""
    gpu = Gpu(shuffle=None if seed is None else np.random.default_rng(seed))
    with cupy_stand_in.installed(RawKernel=partial(RawKernel, gpu), empty=_poisoned) as gpu.machine:
        gpu.machine.shuffle = gpu.shuffle
        try:
            forget()
            yield gpu
        finally:
            forget()


@contextmanager
def checked(seed=0):
    """Do the same, but with the self-check over and its traces removed."""
    with emulated(seed) as gpu:
        for variant in (INTEGER, WEIGHTED, FRACTIONAL):
            assert (fault := fault_on(backend_named("cupy"), variant)) is None, fault
        gpu.launches.clear()
        gpu.machine.fetched.clear()
        yield gpu


@contextmanager
def tensors_as_cuda(stream=7, fraction=1.0):
    """Let PyTorch's adapter take CPU tensors for CUDA tensors, on the stream with this handle.

    The process may use a `fraction` of 1 GiB.
    """
    from rankicc_xp._backends import torch as adapter

    readings = {"mem_get_info": (2**30, 2**30), "memory_reserved": 0, "memory_allocated": 0}
    readings |= {"synchronize": None, "get_per_process_memory_fraction": fraction}
    readings |= {"Stream": mock.Mock(), "stream": nullcontext()}
    readings |= {"current_stream": mock.Mock(cuda_stream=stream)}
    readers = {name: mock.Mock(return_value=reading) for name, reading in readings.items()}
    posing = adapter.TorchCudaBackend(adapter.torch.device("cpu"))
    with (
        mock.patch.multiple(adapter.torch.cuda, create=True, **readers),
        mock.patch.object(adapter.torch.Tensor, "pin_memory", lambda tensor: tensor.clone()),
        mock.patch.multiple(adapter, holding=lambda _: posing, on_device=lambda _: posing),
    ):
        yield


def forget():
    kernel_named.cache_clear()
    fault_on.cache_clear()


def _poisoned(shape, dtype):
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = POISON
    return cupy_stand_in.allocated(array)


class Parameter(NamedTuple):
    name: str
    type: str
    access: str  # "IN" or "OUT" for a pointer, and empty for a number


@cache
def signatures(code):
    """Read each kernel's parameters from the source."""
    found = {}
    for name, listed in re.findall(r"(?ms)^KERNEL (\w+)\((.*?)\) \{", code):
        parts = (re.fullmatch(r"\s*(?:(\w+)\()?(\w+)\)? (\w+)\s*", p) for p in listed.split(","))
        found[name] = [Parameter(part[3], part[2], part[1] or "") for part in parts]
    return found


@cache
def library(code, options):
    header = Path(__file__).with_name("on_cpu.h").read_text()
    runners = [f"RUNNER({name})" for name in signatures(code)]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source, built = Path(folder, "sweep.cpp"), Path(folder, "sweep.so")
        source.write_text("\n".join([header, code, *runners]))
        macros = [option for option in options if option.startswith("-D")]
        command = [sys.executable, "-m", "ziglang", *BUILD.split(), *macros, source, "-o", built]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise RuntimeError(done.stderr)
        return ctypes.CDLL(str(built))


class RawKernel:
    def __init__(self, gpu, code, name, options=()):
        self.gpu, self.code, self.name, self.options = gpu, code, name, options
        macros = dict(option[2:].split("=") for option in options if option.startswith("-D"))
        self.parameters = [
            part._replace(type=macros.get(part.type, part.type)) for part in signatures(code)[name]
        ]

    def __call__(self, grid, block, args):
        check_geometry(grid, block)
        assert isinstance(args, tuple)
        passed = {p: as_cupy_passes(p, a) for p, a in zip(self.parameters, args, strict=True)}
        arena = Arena({p: a for p, a in passed.items() if isinstance(a, np.ndarray)})
        words = {p.name: arena.address(p) if p in arena.buffers else a for p, a in passed.items()}
        self.run(grid, block, arena, words, self.gpu.threads(grid[0] * grid[1] * block[0]))
        arena.unload()
        machine, moved = self.gpu.machine, SECTOR * arena.watch.sectors
        about = self.name, self.options, machine.stream, len(machine.operations), moved
        self.gpu.launches.append(Launch(*about))

    def run(self, grid, block, arena, words, threads):
        shape, watch = [*grid, *block, len(threads)], arena.watch
        arrays = [np.array(a, np.int64) for a in (list(words.values()), shape, threads)]
        runner = getattr(library(self.code, self.options), f"run_{self.name}")
        runner(*(ctypes.c_void_p(array.ctypes.data) for array in arrays), ctypes.byref(watch))


def check_geometry(grid, block):
    """Hold a launch to the limits of compute capabilities 7.5 to 12, and to CuPy's tuples."""
    assert type(grid) is type(block) is tuple
    assert all(type(length) is int for length in grid + block)
    (across, layers), (threads,) = grid, block
    assert 1 <= across < 2**31, "the grid is too long"
    assert 1 <= layers <= 65_535
    assert threads in range(32, 1025, 32)


def as_cupy_passes(parameter, argument):
    """Return a buffer or a number. CuPy checks no type, and ignores strides.

    It passes None as a null pointer and a NumPy scalar as its own bytes (``cuda/function.pyx``).
    """
    if not parameter.access:
        assert (parameter.type, type(argument)) == ("Index", np.int64), parameter
        return int(argument)
    if argument is None or type(argument) is np.uint64:
        return int(argument or 0)
    assert isinstance(argument, StandInArray), parameter
    values = cupy_stand_in.operand(argument)
    assert values.dtype in DTYPES[parameter.type], f"{parameter} got {values.dtype}"
    assert values.flags.c_contiguous, parameter
    return values


class Arena:
    """Copies of a launch's buffers, aligned as CUDA aligns them, with guards on both sides."""

    def __init__(self, buffers):
        self.buffers, self.places, end = buffers, {}, GUARD
        for parameter, values in buffers.items():
            self.places[parameter] = slice(end, end + values.nbytes)
            end += (values.nbytes // GUARD + 2) * GUARD
        self.bytes = np.full(end, POISON, np.uint8)
        self.usable = np.zeros(end // SECTOR, np.uint8)
        for parameter, place in self.places.items():
            self.bytes[place] = buffers[parameter].reshape(-1).view(np.uint8)
            self.usable[place.start // SECTOR : place.stop // SECTOR] = SECTOR
            self.usable[place.stop // SECTOR] = place.stop % SECTOR
        self.before = self.bytes.copy()
        self.last_warp = np.full(2 * len(self.usable), -1)
        maps = self.usable.ctypes.data, self.last_warp.ctypes.data
        self.watch = Watch(self.bytes.ctypes.data, end, *maps)

    def address(self, parameter):
        return self.bytes.ctypes.data + self.places[parameter].start

    def unload(self):
        assert self.watch.strays == 0, "a load or a store was outside its buffer, or misaligned"
        for parameter, place in self.places.items():
            if parameter.access == "OUT":
                self.before[place] = self.bytes[place]
                self.buffers[parameter].reshape(-1).view(np.uint8)[:] = self.bytes[place]
        assert np.array_equal(self.bytes, self.before), "a guard or an input was overwritten"
