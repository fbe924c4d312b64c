"""What a public function takes, which decides how its data are read and what it may advise."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from rankicc_xp._messages import Advice, Option, Part, advised

INTERVALS = ("wald", "fisher", "jackknife", "auto")
BOOTSTRAP_INTERVALS = ("percentile", "normal", "basic", "bca")
FIXED_WEIGHTS = ("obs", "clusters")
ITERATIVE_WEIGHTS = ("ess", "combination")


@dataclass(frozen=True)
class Function:
    """Each public function states one, below its own definition."""

    name: str
    parameters: frozenset[str] = frozenset()
    ci: tuple[str, ...] = INTERVALS
    weights: tuple[str, ...] = (*FIXED_WEIGHTS, *ITERATIVE_WEIGHTS)
    on_workers: bool = False  # the rows of a Dask frame may stay on its workers
    in_parts: bool = False  # x may be a sparse matrix or a Dask array
    ranked: bool = True  # only the order of x counts
    differentiable: bool = False  # x stays in its library's graph
    models_strata: bool = False  # strata may come with covariates

    @classmethod
    def of(cls, function: Callable[..., Any], **fields: Any) -> Self:
        """Take the name and the parameters from the signature."""
        parameters = frozenset(inspect.signature(function).parameters)
        return cls(**{"name": function.__name__, "parameters": parameters, **fields})

    def takes(self, option: Option) -> bool:
        choices = {"ci": self.ci, "weights": self.weights}.get(option.name)
        is_free = choices is None or not isinstance(option.value, str)
        return option.name in self.parameters and (is_free or option.value in (choices or ()))

    def advice(self, *parts: Part) -> str:
        """Return the parts as `Advice` if this function takes every option in them, or nothing."""
        advice = Advice(*parts)
        return advice if all(map(self.takes, advised(advice))) else ""
