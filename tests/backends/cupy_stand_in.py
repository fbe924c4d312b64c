"""A stand-in for CuPy, not CuPy: NumPy does the arithmetic, on two imaginary devices.

It has only the names that the real package has, and binds each call to the real signature. Like
CuPy, it refuses implicit conversion to or from the host, and computes on the current device.
"""

import importlib
import inspect
import operator
import sys
import warnings
import weakref
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from types import ModuleType, SimpleNamespace
from unittest import mock

import array_api_compat
import numpy as np
import scipy.special

# The dtypes that CuPy's scatter-add takes.
ATOMIC = (np.int32, np.uint32, np.uint64, np.float16, np.float32, np.float64)


class OutOfMemoryError(MemoryError):
    """Like CuPy's, it is not the package's own."""


@dataclass
class Pool:
    """Counts the bytes of the live arrays, each rounded up as CuPy's pool rounds it."""

    limit: int = 0
    used: int = 0
    peak: int = 0
    owners: set = field(default_factory=set)

    def add(self, values):
        while isinstance(values.base, np.ndarray):
            values = values.base
        if id(values) in self.owners:
            return
        size = -(-values.nbytes // 512) * 512
        if self.limit and self.used + size > self.limit:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self.owners.add(id(values))
        self.used += size
        self.peak = max(self.peak, self.used)
        weakref.finalize(values, self._free, id(values), size).atexit = False

    def _free(self, owner, size):
        self.owners.remove(owner)
        self.used -= size

    def set_limit(self, size):
        self.limit = size

    def get_limit(self):
        return self.limit

    def used_bytes(self):
        return self.used

    def free_bytes(self):
        return 0


class Pinned(np.ndarray):
    """Page-locked memory of the host."""


class Stream:
    """A copy on it lands as late as it may: once the host waits for it, or for a later one."""

    def __init__(self, non_blocking=False):
        self.non_blocking, self.copies, self.n_landed, self.waited_at = non_blocking, [], 0, None

    def record(self):
        landing = partial(self._land, len(self.copies))
        return SimpleNamespace(synchronize=landing, after=len(machine.operations))

    def wait_event(self, event):
        self.waited_at = event.after

    def synchronize(self):
        self._land(len(self.copies))

    def _land(self, stop):
        for at in range(self.n_landed, stop):
            (target, source, queued_at), self.copies[at] = self.copies[at], None
            target[...] = source
            machine.streamed.append((source.nbytes, len(machine.operations) - queued_at))
        self.n_landed = max(self.n_landed, stop)

    @staticmethod
    @contextmanager
    def from_external(foreign):
        version, handle = foreign.__cuda_stream__()
        if version != 0 or not isinstance(handle, int):
            raise TypeError("__cuda_stream__() must return (0, int).")
        with mock.patch.object(machine, "stream", handle):
            yield


@dataclass
class Machine:
    current: list = field(default_factory=lambda: [0])  # a stack of device numbers
    stream: int = 0
    free: int = 2**30  # as the driver reports it
    largest_allocation: float = np.inf
    pool: Pool = field(default_factory=Pool)
    sent: list = field(default_factory=list)  # the bytes of each plain copy to the device
    # For each copy from pinned memory, its bytes and the operations that it ran beside.
    streamed: list = field(default_factory=list)
    fetched: list = field(default_factory=list)  # the size of each array copied to the host
    # For each call that would launch a kernel of CuPy's own, the bytes of its operands and result.
    operations: list = field(default_factory=list)
    shuffle: np.random.Generator | None = None  # for the order in which scatter-adds land
    replay: Callable | None = None  # repeats each call on real CuPy; see `cupy_replay`


machine = Machine()


@dataclass
class Device:
    id: int = None
    compute_capability = "80"

    def __post_init__(self):
        self.id = machine.current[-1] if self.id is None else getattr(self.id, "id", self.id)

    def __enter__(self):
        machine.current.append(self.id)
        return self

    def __exit__(self, *error):
        machine.current.pop()

    def synchronize(self):
        """The stand-in never runs ahead."""

    @property
    def mem_info(self):
        return machine.free, 2**34


class StandInArray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, values, device=None):
        self._values, self.device = np.asarray(values), Device(device)

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_ufunc__(self, ufunc, method, *operands, **options):
        result = _kernel(getattr(ufunc, method))(*operands, **options)
        return options["out"][0] if "out" in options else result

    def __getattr__(self, name):
        if name in ("shape", "ndim", "dtype", "size", "nbytes"):
            return getattr(self._values, name)
        raise AttributeError(name)

    @property
    def T(self):
        return StandInArray(self._values.T, self.device)

    @property
    def mT(self):
        return StandInArray(self._values.mT, self.device)

    def astype(self, dtype, copy=True):
        if not copy and dtype == self.dtype:
            return self
        return _kernel(_astype)(self, dtype, copy=copy)

    def set(self, arr, stream=None):
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype)
        assert isinstance(arr, Pinned), "A copy from pageable memory overlaps nothing."
        assert stream.non_blocking
        assert stream.waited_at is not None, "Queued kernels may still read the target's memory."
        target = operand(self)
        target.reshape(-1).view(np.uint8)[:] = 0xFF
        stream.copies.append((target, arr, len(machine.operations)))

    def view(self, dtype):
        return _kernel(_view)(self, dtype)

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        arrays = [part for part in parts if isinstance(part, StandInArray)]
        # CuPy must know how many entries a mask selects before it can allocate them.
        machine.fetched += [1 for array in arrays if array.dtype == bool]
        if arrays:
            return _kernel(operator.getitem)(self, index)
        return StandInArray(self._values[index], self.device)  # A view needs no kernel.

    def __setitem__(self, index, value):
        _kernel(operator.setitem)(self, index, value)

    def __bool__(self):
        return bool(_fetch(self))

    def __int__(self):
        return int(_fetch(self))

    def __float__(self):
        return float(_fetch(self))


@contextmanager
def installed(**more):
    """Put the stand-in in CuPy's place, with `more` names, and yield a fresh `Machine`."""
    with warnings.catch_warnings():  # CuPy warns as it is imported if it finds no CUDA toolkit.
        warnings.simplefilter("ignore")
        importlib.import_module("cupyx.scipy.special")
        importlib.import_module("array_api_compat.cupy")
    modules = build(sys.modules["cupy"], sys.modules["cupyx.scipy.special"])
    vars(modules["cupy"]).update(more)

    def unbind():
        prefixes = ("array_api_compat.cupy", "rankicc_xp._backends.cupy")
        bound = [n for n in sys.modules if n in modules or n.startswith(prefixes)]
        return {name: sys.modules.pop(name) for name in bound}

    real = unbind()
    sys.modules.update(modules)
    vars(array_api_compat).pop("cupy", None)
    try:
        with mock.patch(f"{__name__}.machine", Machine()) as fresh:
            yield fresh
    finally:
        unbind()
        sys.modules.update(real)
        array_api_compat.cupy = real["array_api_compat.cupy"]


def build(cupy, real_special):
    """Return the modules to put in place of the real `cupy` and its special functions."""
    module = _mirror(cupy, np)
    module.linalg = _mirror(cupy.linalg, np.linalg)
    module.__version__ = cupy.__version__
    module.ndarray, module.asnumpy = StandInArray, _fetch
    module.array = module.asarray = _asarray
    module.count_nonzero = _kernel(lambda a, axis=None: np.sum(a != 0, axis), cupy.count_nonzero)
    module.add.at = partial(_add_at, cupy.add.at)
    module.get_default_memory_pool = lambda: machine.pool
    runtime = SimpleNamespace(
        getDeviceCount=lambda: 2, getDeviceProperties=lambda number: {"name": b"a stand-in"}
    )
    module.cuda = SimpleNamespace(
        Device=Device, Stream=Stream, get_current_stream=Stream, runtime=runtime
    )

    special = ModuleType("cupyx.scipy.special")
    for name in ("ndtr", "log_ndtr", "ndtri"):
        setattr(special, name, _kernel(getattr(scipy.special, name), getattr(real_special, name)))
    cupyx = ModuleType("cupyx")
    cupyx.empty_pinned = lambda shape, dtype: np.empty(shape, dtype).view(Pinned)
    cupyx.scipy = SimpleNamespace(special=special)
    return {part.__name__: part for part in (module, module.linalg, cupyx, special)}


def _mirror(original, arithmetic):
    module = ModuleType(original.__name__)
    module.__spec__ = original.__spec__
    for name, real in vars(original).items():
        if not name.startswith("_") or name == "__all__":
            own = vars(arithmetic).get(name)
            computes = callable(own) and own is not real and not isinstance(own, type)
            setattr(module, name, _kernel(own, real) if computes else real)
    return module


def _kernel(function, real=None):
    def launch(*arguments, **options):
        if inspect.isfunction(real):
            inspect.signature(real).bind(*arguments, **options)
        options = {name: operand(value) for name, value in options.items()}
        with np.errstate(all="ignore"):  # A GPU raises no floating-point flags.
            result = function(*(arguments := operand(arguments)), **options)
        if machine.replay is not None:  # NumPy's ufuncs hand CuPy's arrays on to CuPy's own.
            result = machine.replay(real or function, arguments, options, result)
        if "out" in options or not _is_view(result, arguments):
            arrays = [part for part in (*arguments, result) if isinstance(part, np.ndarray)]
            machine.operations.append(sum(array.nbytes for array in arrays))
        return allocated(result)

    return launch


def _astype(array, dtype, copy):
    return array.astype(dtype, copy=copy)


def _view(array, dtype):
    return array.view(dtype)


def _is_view(result, arguments):
    arrays = all(isinstance(part, np.ndarray) for part in (result, *arguments[:1]))
    return arrays and len(arguments) > 0 and np.may_share_memory(result, arguments[0])


def operand(value):
    if isinstance(value, tuple | list):
        return type(value)(map(operand, value))
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type: a NumPy array is not on the device.")
    if isinstance(value, StandInArray):
        if value.device != Device():
            raise ValueError(f"The array is on {value.device}, and {Device()} is current.")
        return value._values
    return value


def allocated(result):
    if isinstance(result, tuple | list):
        return tuple(map(allocated, result))
    if not isinstance(result, np.ndarray | np.generic):
        return result
    if result.nbytes > machine.largest_allocation:
        raise OutOfMemoryError("The stand-in is out of memory.")
    array = StandInArray(result)
    machine.pool.add(array._values)
    return array


def _asarray(values, dtype=None, copy=None):
    if isinstance(values, np.ndarray):
        machine.sent.append(values.nbytes)
    elif isinstance(values, StandInArray) and values.device == Device() and not (copy or dtype):
        return values
    return allocated(np.array(getattr(values, "_values", values), dtype))


def _fetch(array):
    machine.fetched.append(array.size)
    return array._values.copy()


def _add_at(real, sums, index, values):
    if sums.dtype not in ATOMIC:
        raise TypeError(f"Scatter-add does not take {sums.dtype}.")
    if machine.shuffle is not None:
        order = allocated(machine.shuffle.permutation(values.shape[1]))
        index, values = (index[0], index[1][order]), values[:, order]
    _kernel(np.add.at, real)(sums, index, values)
