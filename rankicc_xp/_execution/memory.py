"""Refusing a job that cannot fit, and saying what it needs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from rankicc_xp._backends import Backend
from rankicc_xp._messages import Message, Wording

# A job that needs less than this is over before it would have been worth asking.
_WORTH_ASKING = 2**24
_REMEDY = Message(
    "Free some memory, or analyse a random sample of the clusters.",
    Wording(" For more rows than fit, pass a Dask frame.", ""),
)


class TooLargeError(MemoryError, ValueError):
    """A call asks for more memory than there is."""


def too_large(request: str, needed: int, free: int, remedy: str) -> TooLargeError:
    sizes = f" would need {_in_words(needed)} of memory, and {_in_words(free)} is free. "
    return TooLargeError(Message(request, sizes, remedy))


@contextmanager
def within_host_memory(backend: Backend, least: int, most: int) -> Iterator[None]:
    """Refuse at once if even `least` bytes cannot be had, and explain a later lack of memory."""
    if backend.accelerator != "cpu" or least < _WORTH_ASKING:
        yield
        return
    from rankicc_xp._backends.base.host_memory import free_bytes

    free = free_bytes(with_swap=True)
    needs = f"Beside the data, the estimate of one outcome needs {_in_words(least)} to "
    needs += f"{_in_words(most)} of memory, and {_in_words(free)}"
    if least > free:
        raise TooLargeError(Message(needs, " is free. ", _REMEDY))
    try:
        yield
    except Exception as error:
        if most <= free or isinstance(error, TooLargeError) or not backend.is_out_of_memory(error):
            raise
        raise TooLargeError(Message(needs, " was free, which ran out. ", _REMEDY)) from None


def _in_words(size: float) -> str:
    units = ["bytes", "kB", "MB", "GB", "TB", "PB", "EB"]
    power = min(int(math.log10(max(size, 1))) // 3, len(units) - 1)
    return f"{size / 1000**power:,.1f} {units[power]}"
