"""``method=PermutationMethod(...)``: whether to list all the arrangements, or to draw some."""

import math

import numpy as np

from rankicc_xp._backends import HOST, Segments
from rankicc_xp._inference.arrangements import Enumerated, Shuffled, count_arrangements
from rankicc_xp._inference.randomisation import Plan
from rankicc_xp._inputs.options import check_fits
from rankicc_xp._inputs.request import Request
from rankicc_xp._inputs.resampling import read_count
from rankicc_xp._messages import Given, refusal
from rankicc_xp._trees import map_arrays

# For each entry of a table of arrangements, while it is made.
_LISTING_BYTES = 16


def plan_arrangements(request: Request, blocks: np.ndarray, kinds: np.ndarray) -> Plan:
    """`blocks` and `kinds` are integer codes of the items. Those of one kind share a label."""
    backend, total = request.backend, count_arrangements(blocks, kinds)
    if total == request.n_resamples == math.inf:
        problem = " asks for every arrangement, and there are too many to list. Give a number."
        raise refusal(Given("n_resamples", math.inf), problem)
    count = read_count(backend, request.columns, min(total, request.n_resamples))
    if count < total:
        drawn = Shuffled.of(None, blocks)
        drawn = backend.run_now(lambda: map_arrays(backend.from_host, drawn))
        return Plan(drawn._replace(seed=request.seed), count, exact=False)
    codes = Segments(blocks, int(blocks.max()) + 1)
    free = np.isin(blocks, blocks[kinds != HOST.scatter(kinds, codes)[blocks]])
    largest = int(np.bincount(blocks[free], minlength=1).max())
    check_fits(HOST, f"Listing {count:,} arrangements", _LISTING_BYTES * count * largest)
    listed = Enumerated.of(blocks, kinds)
    return Plan(backend.run_now(lambda: map_arrays(backend.from_host, listed)), count, exact=True)
