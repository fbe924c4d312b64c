"""`count_draws` of the NumPy backend as compiled code: the same counts from the same stream.

Its many small NumPy calls would make threads queue for the interpreter. This follows NumPy's
generator instead: PCG64 (O'Neill 2014), with Lemire's (2019) method for integers below a bound.
"""

from typing import Any

import numpy as np

from rankicc_xp._backends.numpy.multinomial import BITS, MANY, UNSURE, table_for_one_cluster
from rankicc_xp._kernels.cpu.compiling import compiled, inlined
from rankicc_xp._kernels.cpu.indexing import at
from rankicc_xp._kernels.cpu.lanes import high_word

# A generator is an array: its state and its increment, each a high and a low word, and then the
# half of its last output that is still to be used, under a flag.
_HIGH, _LOW, _STEP_HIGH, _STEP_LOW, _SPARE = range(5)
_TIMES_HIGH, _TIMES_LOW = np.array([0x2360ED051FC65DA4, 0x4385DF649FCCF645], "u8")
_HALF, _FLAG = np.array([32, 2**32], "u8")


def count_draws(stream: np.random.SeedSequence, shape: tuple[int, int]) -> np.ndarray:
    seeded = np.random.PCG64(stream).state["state"]
    words = (*divmod(seeded["state"], 2**64), *divmod(seeded["inc"], 2**64), 0)
    counts, n = np.zeros(shape, np.uint8), shape[1]
    tables = table_for_one_cluster(n) if n >= MANY else (np.empty(0, "i8"), np.empty(0, "u1"))
    _count_all(np.array(words, np.uint64), *tables, counts)
    return counts


@inlined
def _advance(high: Any, low: Any, step_high: Any, step_low: Any) -> Any:
    """Return the next state and its 64 random bits."""
    high = high * _TIMES_LOW + low * _TIMES_HIGH + high_word(low, _TIMES_LOW) + step_high
    low = low * _TIMES_LOW + step_low
    high += np.uint64(low < step_low)
    bits, turn = high ^ low, high >> np.uint64(58)
    return high, low, (bits >> turn) | (bits << (-turn & np.uint64(63)))


@inlined
def _below(generator: np.ndarray, bound: int) -> Any:
    """Draw an integer below a bound of at most 2**32."""
    limit = np.uint64(bound)
    while True:
        if generator[_SPARE]:
            bits, generator[_SPARE] = generator[_SPARE] - _FLAG, 0
        else:
            state = generator[_HIGH], generator[_LOW], generator[_STEP_HIGH], generator[_STEP_LOW]
            generator[_HIGH], generator[_LOW], both = _advance(*state)
            bits, generator[_SPARE] = both % _FLAG, (both >> _HALF) + _FLAG
        product = bits * limit
        if product % _FLAG >= limit or product % _FLAG >= _FLAG % limit:
            return product >> _HALF


@inlined
def _draw_poisson(generator: Any, bounds: Any, table: Any, unsure: Any, counts: Any) -> int:
    """Give each cluster a count, and return their total."""
    high, low = generator[_HIGH], generator[_LOW]
    step_high, step_low = generator[_STEP_HIGH], generator[_STEP_LOW]
    n, n_unsure, total = len(counts), 0, 0
    for first in range(0, n, 4):
        high, low, bits = _advance(high, low, step_high, step_low)
        for part in range(4):
            if first + part < n:
                leading = np.int64(bits >> np.uint64(16 * part)) & 0xFFFF
                count = counts[np.uint64(first + part)] = at(table, leading)
                total += count
                if count == UNSURE:
                    unsure[n_unsure] = (first + part) << 16 | leading
                    n_unsure += 1
    generator[_HIGH], generator[_LOW] = high, low
    for entry in unsure[:n_unsure]:
        key = (entry & 0xFFFF) << (BITS - 16) | np.int64(_below(generator, 2 ** (BITS - 16)))
        count = 0
        while bounds[count] <= key:
            count += 1
        counts[entry >> 16] = count
        total += count - UNSURE
    return total


@compiled
def _count_all(generator: Any, bounds: Any, table: Any, out: np.ndarray) -> None:
    n = out.shape[1]
    unsure = np.empty(n if len(table) else 0, np.int64)
    for row in range(len(out)):
        counts, lacking = out[row], -1 if len(table) else n
        while lacking < 0:
            lacking = n - _draw_poisson(generator, bounds, table, unsure, counts)
        for _ in range(lacking):
            counts[_below(generator, n)] += 1
