"""Leaves the work to the core if numba is switched off, does not import, or cannot compile."""

from collections.abc import Iterator
from contextlib import contextmanager

from rankicc_xp._warning import Kind, warn

_failed = False


class CompileError(RuntimeError):
    """numba could not compile a kernel."""


def can_compile() -> bool:
    """Load numba, and say whether to use it. As plain Python, the core is the faster."""
    if _failed:
        return False
    try:
        from numba import config
    except Exception as error:  # A broken installation can raise anything as it is imported.
        _give_up(error)
        return False
    return not config.DISABLE_JIT


@contextmanager
def unless_numba_fails() -> Iterator[None]:
    """End the block if its kernels do not import or compile. `can_compile` is False from then."""
    try:
        yield
    except (CompileError, ImportError) as error:
        _give_up(error)


def _give_up(error: Exception) -> None:
    global _failed
    if not _failed:
        _failed, cause = True, str(error).strip().partition("\n")[0]
        warn(
            Kind.SLOW_FALLBACK,
            "numba could not compile the CPU kernels, so the slower Array API code computes the "
            f"replicates. Another release of numba may mend it. {cause}",
        )
