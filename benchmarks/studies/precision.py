"""How far JAX's default 32 bits are from NumPy's 64: ``python -m benchmarks.studies.precision``."""

from collections.abc import Callable, Iterable

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.data import Data, clustered, likert, three_levels

ESTIMATE_TARGET = 1e-5
STANDARD_ERROR_TARGET = 1e-3


def _four_clusters(rows: int) -> Data:
    return clustered(rows, size=rows // 4)


def _binary_in_four_clusters(rows: int) -> Data:
    x, clusters = _four_clusters(rows)
    return Data(x > 0, clusters)


def _nested_in_four_clusters(rows: int) -> Data:
    """Each outer unit has one inner unit with nearly all of its rows, and many small ones."""
    x, (outer,) = _four_clusters(rows)
    position = np.arange(rows)
    inner = np.where(position < rows // 100, position // 100, -1)
    return Data(x + np.sin(inner), (outer, inner))


CASES: dict[str, Callable[[int], Data]] = {
    "continuous": clustered,
    "ordinal": likert,
    "very large clusters": _four_clusters,
    "ordinal, very large clusters": _binary_in_four_clusters,
    "nested": three_levels,
    "nested, very large clusters": _nested_in_four_clusters,
}


def measure(rows: int = 10**7, cases: Iterable[str] = CASES) -> list[tuple[str, float, float]]:
    """Return each case with its error in the estimate and relative error in the SE.

    Both are those of the worst level.
    """
    import jax

    enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64
    measured = []
    for case in cases:
        x, clusters = CASES[case](rows)
        wide = rx.rank_icc(x, *clusters)
        with enable_x64(False):
            narrow = jax.device_get(rx.rank_icc(x, *clusters, backend="jax"))
        estimate_error = np.max(np.abs(narrow.estimate - wide.estimate))
        relative_error = np.max(np.abs(narrow.standard_error / wide.standard_error - 1))
        measured.append((case, float(estimate_error), float(relative_error)))
    return measured


def main() -> int:
    print(f"{'case':30} {'estimate':>9} {'SE':>9}")
    print(f"{'target':30} {ESTIMATE_TARGET:9.1e} {STANDARD_ERROR_TARGET:9.1e}")
    met = True
    for case, estimate_error, relative_error in measure():
        print(f"{case:30} {estimate_error:9.1e} {relative_error:9.1e}")
        met &= estimate_error <= ESTIMATE_TARGET and relative_error <= STANDARD_ERROR_TARGET
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
