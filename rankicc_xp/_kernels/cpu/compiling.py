"""numba's decorators, with a disk cache whose faults cost time and nothing else."""

import hashlib
from contextlib import suppress
from functools import cache, wraps
from importlib.resources import files
from typing import Any

import numba

from rankicc_xp._kernels.cpu.fallback import CompileError

# The folders whose functions and constants end up in compiled code.
SOURCES = ("_kernels/cpu", "_kernels/partitioned", "_backends/numpy")

# Left to LLVM, inlining takes half the time that it takes numba.
# With NumPy's error model, a division by 0 gives an infinity.
inlined: Any = numba.njit(
    forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy"
)


def compiled(function: Any) -> Any:
    """Compile a function that Python calls. It raises `CompileError` if numba cannot."""
    dispatcher = numba.njit(nogil=True)(function)
    # numba's cache classes are private, and no folder may take the cache. Then there is none.
    with suppress(Exception):
        from rankicc_xp._kernels.cpu.disk_cache import CheckedCache

        # numba checks only the function's own file for changes, but names its files after this.
        function.__qualname__ = f"{function.__name__}_{_source_digest()}"
        dispatcher._cache = CheckedCache(function)

    @wraps(dispatcher, updated=())
    def call(*arguments: Any) -> Any:
        try:
            return dispatcher(*arguments)
        except MemoryError:
            raise
        except Exception as error:  # The kernels themselves raise nothing else.
            raise CompileError(f"{type(error).__name__}: {error}") from error

    return call


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for folder in SOURCES:
        for path in sorted(files("rankicc_xp").joinpath(folder).iterdir(), key=str):
            if path.name.endswith((".py", ".pyc")):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
