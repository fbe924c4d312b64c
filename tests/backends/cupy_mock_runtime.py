"""Real CuPy on a mock CUDA runtime and driver. Its dispatch and NVRTC run, and its kernels do not.

CuPy's compiled modules call the runtime through pointers that Cython exports, and read them as they
are imported. So `install` must come before ``import cupy``, and cannot be undone: give it a process
of its own, and end that with `os._exit`, since CuPy frees its memory after Python has gone.
"""

import ctypes
import itertools
import math
import os
import sys
import time
import warnings
from ctypes import c_int, c_size_t, c_ssize_t, c_uint, py_object
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

# The driver's numbers for an A100's attributes: threads in a block, shared memory, the warp,
# multiprocessors, and the two parts of the compute capability.
ATTRIBUTES = {1: 1024, 8: 49152, 10: 32, 16: 108, 75: 8, 76: 0}
HOST_TO_DEVICE, DEVICE_TO_HOST = 1, 2
MEMORY = 80 * 2**30
# What stands for the grid of a CUB or Thrust routine that spreads one array over the device.
WHOLE_DEVICE = 2**31


class Launch(NamedTuple):
    name: str
    blocks: int


class Compilation(NamedTuple):
    source: str
    seconds: float  # of CPU time in NVRTC


@dataclass
class Runtime:
    use_nvrtc: bool = True  # Otherwise a kernel's source is only recorded.
    reading: int = 0  # what the host finds in any integer that it copies from the device
    script: list = field(default_factory=list)  # arrays that it finds instead, in turn
    sent: int = 0  # bytes copied to the device
    launches: list = field(default_factory=list)
    compilations: list = field(default_factory=list)
    callbacks: list = field(default_factory=list)  # kept alive for CuPy

    def replace(self, module, name, result, parameters, function, *, cpdef=True):
        """Replace a Cython function, for Python and for Cython. `cpdef` ones take one more flag."""
        prototype = ctypes.PYFUNCTYPE(result, *parameters, *[c_int] * cpdef)
        self.callbacks.append(prototype(lambda *given: function(*given[: len(parameters)])))
        pointer = ctypes.cast(self.callbacks[-1], ctypes.c_void_p)
        ctypes.pythonapi.PyCapsule_SetPointer(py_object(module.__pyx_capi__[name]), pointer)
        setattr(module, name, function)


def install():
    """Import CuPy on one imaginary A100, with an empty cache of kernels."""
    assert "cupy" not in sys.modules
    # CUB is linked to a runtime of its own, which must find no real GPU for the made-up addresses.
    os.environ.update(CUDA_VISIBLE_DEVICES="", CUPY_CACHE_IN_MEMORY="1")
    for setting in ("CUPY_ACCELERATORS", "CUPY_NVRTC_USE_PCH"):
        os.environ.pop(setting, None)
    mock = Runtime()
    _replace_runtime(mock)
    _replace_driver(mock)
    with warnings.catch_warnings():  # CuPy warns as it is imported if it finds no CUDA toolkit.
        warnings.simplefilter("ignore")
        import cupy  # noqa: F401
    _record_libraries(mock)
    _record_compilations(mock)
    return mock


def _returning(value):
    return lambda *_: value


def _replace_runtime(mock):
    from cupy_backends.cuda.api import runtime

    pointer, addresses, pinned = c_ssize_t, itertools.count(2**56, 2**40), {}

    def copy(target, source, length, direction, stream=0):
        mock.sent += length * (direction == HOST_TO_DEVICE)
        if direction == DEVICE_TO_HOST:
            found = (
                mock.script.pop(0).tobytes() if mock.script else mock.reading.to_bytes(8, "little")
            )
            ctypes.memmove(target, found.ljust(length, b"\0"), length)

    def allocate_pinned(length, flags):
        buffer = ctypes.create_string_buffer(length)
        pinned[ctypes.addressof(buffer)] = buffer
        return ctypes.addressof(buffer)

    with_results = {
        "getDevice": (c_int, [], _returning(0)),
        "getDeviceCount": (c_int, [], _returning(1)),
        "driverGetVersion": (c_int, [], _returning(13000)),
        "runtimeGetVersion": (c_int, [], _returning(13000)),
        "deviceGetAttribute": (c_int, [c_int, c_int], lambda key, _: ATTRIBUTES.get(key, 0)),
        "getDeviceProperties": (py_object, [c_int], _returning({"warpSize": 32})),
        "memGetInfo": (py_object, [], _returning((MEMORY, MEMORY))),
        "malloc": (pointer, [c_size_t], lambda length: next(addresses)),
        "hostAlloc": (pointer, [c_size_t, c_uint], allocate_pinned),
        "memcpy": (py_object, [pointer, pointer, c_size_t, c_int], copy),
        "memcpyAsync": (py_object, [pointer, pointer, c_size_t, c_int, pointer], copy),
        "pointerGetMemoryType": (c_int, [pointer], _returning(0)),
        "streamIsCapturing": (c_int, [pointer], _returning(0)),
        "streamCreateWithFlags": (pointer, [c_uint], _returning(7)),
        "streamCreateWithPriority": (pointer, [c_uint, c_int], _returning(7)),
        "eventCreate": (pointer, [], _returning(1)),
        "eventCreateWithFlags": (pointer, [c_uint], _returning(1)),
        "eventQuery": (py_object, [pointer], _returning(0)),
    }
    for name, replacement in with_results.items():
        mock.replace(runtime, name, *replacement)
    # These read none of their arguments, so their prototypes need not list any.
    idle = "setDevice deviceSynchronize free freeHost memset memsetAsync streamSynchronize"
    idle += " streamWaitEvent streamDestroy"
    for name in [*idle.split(), "eventRecord", "eventDestroy", "eventSynchronize"]:
        mock.replace(runtime, name, py_object, [], _returning(None))
    mock.replace(runtime, "_ensure_context", py_object, [], _returning(None), cpdef=False)


def _replace_driver(mock):
    from cupy_backends.cuda.api import driver

    pointer, names = c_ssize_t, [None]

    def find(module, name):
        names.append(name)
        return len(names) - 1

    def launch(function, across, down, deep):
        mock.launches.append(Launch(names[function], across * down * deep))

    mock.replace(driver, "moduleLoadData", pointer, [], _returning(1))
    mock.replace(driver, "moduleUnload", py_object, [], _returning(None))
    mock.replace(driver, "moduleGetFunction", pointer, [pointer, py_object], find)
    mock.replace(driver, "funcGetAttribute", c_int, [], _returning(1024))
    mock.replace(driver, "launchKernel", py_object, [pointer, c_uint, c_uint, c_uint], launch)


def _record_libraries(mock):
    """CUB and Thrust ship compiled. CuPy still decides which calls they take, and their results."""
    from cupy.cuda import cub, thrust

    def record(module, name, blocks, function=None):
        function = function or getattr(module, name)

        def recorded(*arguments, **options):
            result = function(*arguments, **options)
            mock.launches.append(Launch(name, blocks(result)))
            return result

        setattr(module, name, recorded)

    record(cub, "device_reduce", _returning(WHOLE_DEVICE))
    record(cub, "device_scan", _returning(WHOLE_DEVICE))
    record(cub, "device_segmented_reduce", lambda result: result.size)
    # CUB ignores that its launches fail, but Thrust would throw.
    record(thrust, "sort", _returning(WHOLE_DEVICE), partial(_take_scratch, 0))
    record(thrust, "argsort", _returning(WHOLE_DEVICE), partial(_take_scratch, 8))


def _take_scratch(position_bytes, dtype, *arguments):
    """Thrust's sort takes a second buffer for the values and any positions, from the pool."""
    sys.modules["cupy"].cuda.alloc(math.prod(arguments[-1]) * (dtype.itemsize + position_bytes))


def _record_compilations(mock):
    from cupy.cuda import compiler

    compile_with_nvrtc = compiler._compile_using_nvrtc_no_warning

    def recorded(source, *arguments, **options):
        start, built = time.process_time(), (b"no machine code", None)
        if mock.use_nvrtc:
            built = compile_with_nvrtc(source, *arguments, **options)
        mock.compilations.append(Compilation(source, time.process_time() - start))
        return built

    compiler._compile_using_nvrtc_no_warning = recorded
