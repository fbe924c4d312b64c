"""Which function takes which option. ``python -m tests.options.table`` rewrites the page."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tests.options import checks
from tests.options.calls import NEEDS

PAGE = Path(__file__).parents[2] / "docs/options.md"
FUNCTIONS = list(NEEDS)


class Row(NamedTuple):
    title: str
    check: Callable
    meaning: str
    name: str = ""  # what a refusal must say
    refused_by: tuple[str, ...] = ()


def all_but(*names):
    return tuple(name for name in FUNCTIONS if name not in names)


_SOFT, _RATERS, _TWO = ("soft_rank_icc",), ("agreement",), ("rank_sum_test", "spearman")
_DRAWING, _SAME = ("bootstrap", "permutation_test"), "the same result"
_NUMPYS = "NumPy's result"
# fmt: off
ROWS = [
    Row("several groupings", checks.nested_groupings, "the inner level is that of its units alone"),
    Row('`weights="clusters"`', checks.named_weights, "weights of 1 / size", "weights", _RATERS),
    Row('`weights="ess"`', checks.iterative_weights, "the weights that its own ICC implies",
        "weights", (*_SOFT, *_RATERS, *_TWO)),
    Row("`weights=` an array", partial(checks.as_repeated_clusters, "weights"),
        "the estimate of repeated clusters", "weights", _RATERS),
    Row("`frequency=`", checks.frequency, "repeated rows", "frequency", _RATERS),
    Row("`sampling_weights=`", partial(checks.as_repeated_clusters, "sampling_weights"),
        "the estimate of repeated clusters", "sampling_weights", _RATERS),
    Row("`sampling_strata=`", checks.sampling_strata, "the same estimate, another standard error",
        "sampling_strata", _RATERS),
    Row("`strata=`", checks.strata, "a stratum's shift is undone",
        "strata", ("fisher_icc", *_SOFT, *_RATERS)),
    Row("`covariates=`", checks.covariates, "a trend is mostly undone",
        "covariates", ("fisher_icc", "permutation_test", *_SOFT, *_RATERS)),
    Row("`nan_policy=`", checks.nan_policy, "dropped rows, NaN or an error", "nan_policy", _RATERS),
    Row("many outcomes", checks.many_outcomes, "each one's own call"),
    Row("sparse matrix", checks.sparse_matrix, "the dense array's result",
        "sparse", (*_SOFT, *_RATERS)),
    Row("Dask array", checks.dask_array, "the dense array's result", "Dask", (*_SOFT, *_RATERS)),
    Row("lazy frame", checks.lazy_frame, "the arrays' result"),
    Row("`method=` a bootstrap", checks.bootstrap_method, "the replicates' percentiles",
        "method", (*_DRAWING, *_SOFT, "threshold_test")),
    Row("`method=` permutations", checks.permutation_method, "the share that are as extreme",
        "method", all_but(*_TWO)),
    Row("`correction=`", checks.correction, "SciPy's adjusted p-values",
        "correction", all_but("permutation_test", "threshold_test", "compare", *_TWO)),
    Row("`alternative=`", checks.alternative, "half the two-sided p-value",
        "alternative", all_but("permutation_test", *_TWO)),
    Row("`null_value=`", checks.null_value, "p is 0.05 at a 95% limit",
        "null_value", all_but(*_TWO)),
    Row("`workers=`", checks.workers, _SAME, "workers", _SOFT),
    Row("`executor=`", checks.executor, "tasks, and the same result", "executor", _SOFT),
    Row("`progress=`", checks.progress, "a bar, and the same result",
        "progress", (*_SOFT, "threshold_test")),
    Row("NumPy", checks.on_numpy, "the same result in any order of rows"),
    Row("PyTorch", checks.on_torch, _NUMPYS),
    Row("array-api-strict", checks.on_strict, _NUMPYS),
    Row("CuPy (a stand-in)", checks.on_cupy, _NUMPYS),
    Row("JAX, under `jit`", partial(checks.mapped_outcome, 0), _NUMPYS),
    Row("`vmap`", partial(checks.mapped_outcome, 1), "each one's own call"),
    Row("`grad`", checks.under_grad, "finite differences"),
    Row("`jax.export`", checks.under_export, "NumPy's result, with no callback"),
]
# fmt: on


def markdown():
    lines = [["", *(f"`{name}`" for name in FUNCTIONS), "held to"]]
    lines.append(["---", *[":-:"] * len(FUNCTIONS), "---"])
    for row in ROWS:
        cells = ("no" if name in row.refused_by else "✓" for name in FUNCTIONS)
        lines.append([row.title, *cells, row.meaning])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def current_page():
    """Return the page as it should be."""
    text, count = re.subn(r"(?m)(^\|.*\n)+", markdown(), PAGE.read_text(encoding="utf-8"))
    assert count == 1
    return text


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
