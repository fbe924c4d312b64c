"""A stand-in for CuPy, not CuPy: NumPy does the arithmetic, on two imaginary devices.

It has only the names that the real package has, and binds each call to the real signature. Like
CuPy, it refuses implicit conversion to or from the host, and computes on the current device.
"""

import inspect
from dataclasses import dataclass, field
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.special

# The dtypes that CuPy's scatter-add takes.
ATOMIC = (np.int32, np.uint32, np.uint64, np.float16, np.float32, np.float64)


@dataclass
class Machine:
    current: list = field(default_factory=lambda: [0])  # a stack of device numbers
    free: int = 2**30  # as the driver reports it
    largest_allocation: float = np.inf
    fetched: list = field(default_factory=list)  # the size of each array copied to the host


machine = Machine()


@dataclass
class Device:
    id: int = None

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
        if name in ("shape", "ndim", "dtype", "size"):
            return getattr(self._values, name)
        raise AttributeError(name)

    @property
    def T(self):
        return StandInArray(self._values.T, self.device)

    def astype(self, dtype, copy=True):
        return _kernel(np.ndarray.astype)(self, dtype, copy=copy)

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        if any(isinstance(part, StandInArray) for part in parts):
            return _kernel(np.ndarray.__getitem__)(self, index)
        return StandInArray(self._values[index], self.device)  # A view needs no kernel.

    def __setitem__(self, index, value):
        _kernel(np.ndarray.__setitem__)(self, index, value)

    def __bool__(self):
        return bool(_fetch(self))

    def __int__(self):
        return int(_fetch(self))

    def __float__(self):
        return float(_fetch(self))


def build(cupy):
    """Return the modules to put in place of the real `cupy` and its special functions."""
    module = ModuleType("cupy")
    for name, real in vars(cupy).items():
        if not name.startswith("_"):
            own = vars(np).get(name)
            computes = callable(own) and own is not real and not isinstance(own, type)
            setattr(module, name, _kernel(own, real) if computes else real)
    module.ndarray, module.asarray, module.asnumpy = StandInArray, _asarray, _fetch
    module.add.at = _add_at
    module.get_default_memory_pool = lambda: SimpleNamespace(free_bytes=lambda: 0)
    runtime = SimpleNamespace(getDeviceCount=lambda: 2)
    module.cuda = SimpleNamespace(Device=Device, runtime=runtime)

    special = ModuleType("cupyx.scipy.special")
    special.ndtr, special.ndtri = _kernel(scipy.special.ndtr), _kernel(scipy.special.ndtri)
    cupyx = ModuleType("cupyx")
    cupyx.scipy = SimpleNamespace(special=special)
    return {"cupy": module, "cupyx": cupyx, "cupyx.scipy.special": special}


def _kernel(function, real=None):
    def launch(*arguments, **options):
        if inspect.isfunction(real):
            inspect.signature(real).bind(*arguments, **options)
        options = {name: _operand(value) for name, value in options.items()}
        with np.errstate(all="ignore"):  # A GPU raises no floating-point flags.
            return _allocated(function(*_operand(arguments), **options))

    return launch


def _operand(value):
    if isinstance(value, tuple | list):
        return type(value)(map(_operand, value))
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type: a NumPy array is not on the device.")
    if isinstance(value, StandInArray):
        if value.device != Device():
            raise ValueError(f"The array is on {value.device}, and {Device()} is current.")
        return value._values
    return value


def _allocated(result):
    if isinstance(result, tuple | list):
        return type(result)(map(_allocated, result))
    if not isinstance(result, np.ndarray | np.generic):
        return result
    if result.nbytes > machine.largest_allocation:
        raise MemoryError("The stand-in is out of memory.")
    return StandInArray(result)


def _asarray(values, dtype=None):
    return _allocated(np.array(getattr(values, "_values", values), dtype))


def _fetch(array):
    machine.fetched.append(array.size)
    return array._values.copy()


def _add_at(sums, index, values):
    if sums.dtype not in ATOMIC:
        raise TypeError(f"Scatter-add does not take {sums.dtype}.")
    _kernel(np.add.at)(sums, index, values)
