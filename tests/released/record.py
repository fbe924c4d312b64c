"""Record what a release gives for the pinned calls.

    python tests/released/record.py CHECKOUT RECORD.json.xz [RESULTS.pickle]

A release is recorded once. A later change of its numbers is declared in `changes.py`.
"""

import json
import lzma
import pickle
import sys
import warnings
from pathlib import Path


def main(checkout, target, pickled=None):
    # The calls come from here, and the package from the checkout, whose own tests stay hidden.
    sys.path[0] = str(checkout.resolve())
    import rankicc_xp

    assert Path(rankicc_xp.__file__).is_relative_to(sys.path[0]), "The checkout has no package."
    sys.path[0] = str(Path(__file__).resolve().parents[2])
    from tests.released.calls import CALLS, STORED
    from tests.released.fields import record

    if pickled:
        with warnings.catch_warnings(action="ignore"):
            pickled.write_bytes(pickle.dumps([CALLS[name]() for name in STORED], protocol=4))
    text = json.dumps({name: record(name, call) for name, call in CALLS.items()})
    rounded = json.loads(text, parse_float=lambda digits: float(f"{float(digits):.13g}"))
    target.write_bytes(lzma.compress(json.dumps(rounded, separators=(",", ":")).encode()))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
