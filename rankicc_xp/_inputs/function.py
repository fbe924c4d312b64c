"""What a public function takes, which decides how its data are read and what it may advise."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from rankicc_xp._messages import Advice, Message, Option, Part, advised, message_of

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
    nan_policy: tuple[str, ...] = ("raise", "omit", "propagate")
    methods: tuple[str, ...] = ()  # the classes of scipy.stats that method= takes
    refers_to: tuple[str, ...] = ("agreement",)  # other functions that its messages may advise
    on_workers: bool = False  # the rows of a Dask frame may stay on its workers, or be streamed
    held_back_by: str | None = None  # the option for which, in this call, they may not
    in_parts: bool = False  # x may be a sparse matrix or a Dask array
    ranked: bool = True  # only the order of x counts
    differentiable: bool = False  # x stays in its library's graph
    one_grouping: bool = False  # several columns of labels name one cluster
    models_strata: bool = False  # strata may come with covariates
    checks_itself: bool = False  # it hands down rows of its own making, which it has checked

    @classmethod
    def of(cls, function: Callable[..., Any], **fields: Any) -> Self:
        """Take the name and the parameters from the signature."""
        parameters = frozenset(inspect.signature(function).parameters)
        return cls(**{"name": function.__name__, "parameters": parameters, **fields})

    def takes(self, option: Option) -> bool:
        choices = {"ci": self.ci, "weights": self.weights, "nan_policy": self.nan_policy}
        if option.name in choices and isinstance(option.value, str):
            return option.name in self.parameters and option.value in choices[option.name]
        return option.name in self.parameters or option.name in self.refers_to

    def advice(self, *parts: Part) -> str:
        """Return the parts as `Advice` if this function takes every option in them, or nothing."""
        return self._fitting(Advice(*parts))

    @contextmanager
    def advising(self) -> Iterator[None]:
        """Take out of an error any `Advice` that this function's caller could not follow."""
        try:
            yield
        except Exception as error:
            if isinstance(message := message_of(error), Message):
                error.args = (self._fitting(message),)
            raise

    def _fitting(self, message: Message) -> str:
        parts = (self._fitting(one) if isinstance(one, Message) else one for one in message.parts)
        kept = type(message)(*parts)
        return "" if isinstance(kept, Advice) and not all(map(self.takes, advised(kept))) else kept
