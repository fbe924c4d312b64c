"""numba's decorators, with a disk cache whose faults cost time and nothing else."""

from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache

# Left to LLVM, inlining takes half the time that it takes numba.
inlined: Any = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def compiled(function: Any) -> Any:
    dispatcher = numba.njit(nogil=True)(function)
    with suppress(RuntimeError, OSError):  # No folder can take the cache.
        dispatcher._cache = _ForgivingCache(function)
    return dispatcher


class _ForgivingCache(FunctionCache):
    """After a fault, the index is emptied: it may name a file that is damaged, or out of date."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            return self._forget()

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()
