"""The results: immutable, picklable, and pytrees on JAX."""

import importlib
import math
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import array_api_compat as compat
import numpy as np

from rankicc_xp._backends import HOST, backend_of
from rankicc_xp._core.scoring import Values
from rankicc_xp._inputs.coordinates import Coordinate, at_outcomes
from rankicc_xp._messages import Advice, Message, Option, printable
from rankicc_xp._results import advice, display
from rankicc_xp._results.selection import find_positions, take_outcomes
from rankicc_xp._results.singles import on_single_members
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

# Stored in every pickle. A change to the fields needs a new version, and a step in `_restore`
# unless a new field's default is right for older results.
_PICKLE_VERSION = 4


class ConfidenceInterval(NamedTuple):
    """The limits of a confidence interval, each with the shape of the estimate."""

    low: Array
    high: Array


class About(NamedTuple):
    """What a result says of itself, apart from its numbers."""

    statistic: str
    outcome_names: tuple[str, ...] | None
    level_names: tuple[str, ...]  # outermost first
    batch_shape: tuple[int, ...]
    weights: str
    frame_library: str | None
    method: str | None = None  # the kind of interval, or the alternative of a test
    confidence_level: float | None = None
    strata: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()  # a name for each coefficient
    sampling_weights: bool = False
    coordinates: tuple[Coordinate, ...] = ()
    correction: str | None = None  # of p-values, for the number of outcomes
    n_permutations: int = 0  # of a test that does not keep them
    notes: tuple[str, ...] = ()  # on how the labels were read
    sampling_strata: bool = False

    def name_outcomes(self, positions: np.ndarray | None = None) -> tuple[str, ...]:
        """Name all the outcomes, or those at flat `positions`. Unnamed ones go by their place."""
        shape = self.batch_shape
        positions = np.arange(math.prod(shape)) if positions is None else positions.ravel()
        if self.outcome_names is not None:
            return tuple(self.outcome_names[at] for at in positions.tolist())
        by_axis = self.coordinates[: len(shape)] or [
            ("", (axis,), range(length)) for axis, length in enumerate(shape)
        ]
        labels = [map(str, at_outcomes(one, shape, positions)) for one in by_axis]
        return tuple(map(",".join, zip(*labels, strict=True))) if shape else ("x",)

    def of_outcomes(self, positions: np.ndarray) -> "About":
        """Describe the outcomes at flat `positions`, which keep their names."""
        axes = tuple(range(positions.ndim))
        return self._replace(
            outcome_names=self.name_outcomes(positions),
            batch_shape=positions.shape,
            coordinates=tuple(
                (one[0], axes, tuple(at_outcomes(one, self.batch_shape, positions)))
                for one in self.coordinates
            ),
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Result:
    _about: About = field(metadata={"static": True})
    # With several groupings, how many units and how many labels each inner one has: (..., 2).
    _label_counts: Array | None = None
    # The units that were left out for having a single member, shaped as the estimate is.
    _n_single: Array | None = None

    # The fields with one number per outcome and level, in the order of `to_frame`.
    _tabulated: ClassVar[tuple[str, ...]]

    def to_frame(self, library: str | None = None) -> Any:
        """Return a tidy table, with one row per outcome and level.

        The rows of `agreement` are coefficients in place of levels, and those of `rank_sum_test`
        each comparison's effects. The coordinates of a ``DataArray`` name the outcomes, and
        each has a column as well.

        Parameters
        ----------
        library : {"polars", "pandas", "pyarrow"}, optional
            By default that of the frame or columns given as input, or else Polars.
        """
        return as_frame(self._with_coordinates(), library or self._about.frame_library)

    def to_numpy(self) -> Self:
        """Return the same result on the host, with NumPy arrays in place of any others."""
        if not self._has_numbers():
            raise TypeError("A traced result has no numbers yet. Call to_numpy() outside jit.")
        moved: Self = _on_host(self)
        return moved

    def __getitem__(self, key: Any) -> Self:
        """Select outcomes, by a mask, positions or slices as in NumPy, or by their names.

        All the levels are kept, and adjusted p-values stay those of the whole family.
        """
        about = self._about
        return self._take(find_positions(key, about.batch_shape, about.name_outcomes))

    # Or Python would iterate by indexing, along the first axis of outcomes alone.
    __iter__ = None

    def __repr__(self) -> str:
        if not self._has_numbers():
            return object.__repr__(self)
        return display.as_text(self._title(), self._printed(), self._all_notes())

    def _repr_html_(self) -> str | None:
        if not self._has_numbers():
            return None
        return display.as_html(self._title(), self._printed(), self._all_notes())

    def __reduce__(self) -> tuple[Any, ...]:
        state = {part.name: _with_plain_text(getattr(self, part.name)) for part in fields(self)}
        state["_about"] = self._about._asdict() | {"notes": _with_plain_text(self._about.notes)}
        return _restore, (_PICKLE_VERSION, type(self), state)

    def _take(self, positions: np.ndarray) -> Self:
        about, first = self._about, getattr(self, self._tabulated[0])
        axes = range(first.ndim - len(about.batch_shape), first.ndim)
        taken, n_single = (take_outcomes(one, axes, positions) for one in (self, self._n_single))
        return replace(taken, _about=about.of_outcomes(positions), _n_single=n_single)

    def _with_coordinates(self) -> dict[str, Any]:
        about, columns = self._about, self._columns()
        if not about.coordinates:
            return columns
        # Each outcome has a run of rows, and vmap repeats them all.
        first, count = getattr(self, self._tabulated[0]), math.prod(about.batch_shape)
        shape, n_levels = first.shape, len(about.level_names)
        repeats = math.prod(shape[: len(shape) - len(about.batch_shape) - (n_levels > 1)])
        run = len(columns["outcome"]) // max(count * repeats, 1)
        positions = np.tile(np.repeat(np.arange(count), run), repeats)
        named = {
            one[0] + "_coordinate" * (one[0] in columns): at_outcomes(
                one, about.batch_shape, positions
            )
            for one in about.coordinates
        }
        return {"outcome": columns["outcome"]} | named | columns

    def _has_numbers(self) -> bool:
        """JAX also builds results out of tracers, shapes and other stand-ins."""
        first = getattr(self, self._tabulated[0])
        return compat.is_array_api_obj(first) and not backend_of(first).is_traced(first)

    def _columns(self) -> dict[str, Any]:
        """Return the table on the host, with the levels of each outcome together."""
        about, n_levels = self._about, len(self._about.level_names)
        numbers: dict[str, Array] = {}
        for name in self._tabulated:
            value = getattr(self, name)
            if isinstance(value, ConfidenceInterval):
                numbers |= {"ci_low": value.low, "ci_high": value.high}
            elif value is not None:
                numbers[name] = value
        numbers = {name: backend_of(value).to_host(value) for name, value in numbers.items()}

        # vmap and scan put their own axes in front, which count as axes of outcomes.
        shape = next(iter(numbers.values())).shape
        outer = shape[: len(shape) - len(about.batch_shape) - (n_levels > 1)]
        grid = (math.prod(outer), n_levels, math.prod(about.batch_shape))
        if outer:
            whole = (*outer, *about.batch_shape)
            about = about._replace(outcome_names=None, coordinates=(), batch_shape=whole)
        names = about.name_outcomes()
        return {
            "outcome": [name for name in names for _ in range(n_levels)],
            "level": list(about.level_names) * len(names),
        } | {name: value.reshape(grid).swapaxes(1, 2).ravel() for name, value in numbers.items()}

    def _printed(self) -> dict[str, Any]:
        """Return the table as a reader sees it."""
        return self._columns()

    def _title(self) -> str:
        about = self._about
        within = f" within strata of {_few(about.strata)}" * bool(about.strata)
        adjusted = f" adjusted for {_few(about.covariates)}" * bool(about.covariates)
        design = ["sampling weights"] * about.sampling_weights
        design += ["sampling strata"] * about.sampling_strata
        sampled = f", with {' and '.join(design)}" * bool(design)
        return f"{about.statistic}{within}{adjusted} (weights: {about.weights}{sampled})"

    def _notes(self) -> list[str]:
        return []

    def _all_notes(self) -> list[str]:
        on_data = *on_single_members(self._about.level_names, self._singles()), *self._about.notes
        return [*self._nesting_notes(), *map(printable, on_data), *self._notes()]

    def _singles(self) -> np.ndarray:
        """Count the units of a single member, as ``(levels, outcomes)``."""
        about, n_levels = self._about, len(self._about.level_names)
        if self._n_single is None or not n_levels:
            return np.zeros((n_levels, 0), int)
        counts = backend_of(self._n_single).to_host(self._n_single)
        if n_levels > 1:
            counts = np.moveaxis(counts, -1 - len(about.batch_shape), 0)
        return np.reshape(counts, (n_levels, counts.size // n_levels))

    def _nesting_notes(self) -> list[str]:
        """Crossed labels look just like nested ones that are reused, so say how they were read."""
        if self._label_counts is None:
            return []
        about, counts = self._about, self._label_counts
        names, takes_strata = about.level_names, about.statistic != Values().title
        counts = backend_of(counts).to_host(counts).reshape(-1, len(names) - 1, 2)[0].tolist()
        notes = []
        for parent, name, (units, labels) in zip(names, names[1:], counts, strict=False):
            if units > labels:
                notes.append(
                    f"{name!r} was read within {parent!r}: {units:,} units from {labels:,} labels."
                )
                if takes_strata and not (about.strata or about.covariates):
                    same = f"If a label means the same in every {parent!r}, as a period does, "
                    notes.append(Advice(same, f"also give {name!r} as ", Option("strata"), "."))
        return notes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankICCResult(_Result):
    """What `rank_icc` and `fisher_icc` return.

    Each field has the shape of the batch of outcomes, and with several groupings a leading axis
    for them, in the order given. It is an array of the library that did the work, on its device.

    Attributes
    ----------
    estimate : array
        NaN where the ICC is undefined.
    standard_error : array or None
        None with ``ci=None``.
    confidence_interval : ConfidenceInterval or None
        Likewise.
    n_obs, n_clusters : integer array
        The observations, and the units of that grouping, that the estimate uses.
    converged : boolean array
        False where iterative weights fell back on equal ones, or the input was faulty.
    bias_corrected_estimate : array or None
        Given with ``ci="jackknife"`` and ``"auto"``.
    sparse : boolean array or None
        With ``ci="auto"``, True where the jackknife interval was widened, for rare events, few
        clusters or gross errors. Tables say so in their column ``ci_method``. The standard error
        is still the jackknife's there, and may be too small or NaN.
    gross_errors : boolean array or None
        With ``ci="auto"``, True where the only widening is the lower limit's allowance for one
        more wrong value. That is routine at a high ICC, and does not mean that any was found.
    coefficients : array or None
        With ``covariates=``, the log odds ratio of a higher outcome for one unit of each, along a
        last axis. `covariate_names` names them.
    residuals : array or None
        With ``covariates=``, each row's probability-scale residual, from -1 to 1, along a last
        axis. It is NaN for a row that the fit leaves out. There are none where the rows are not
        the caller's: for a lazy frame, or a two-stage bootstrap with ``frequency=``. Nor are
        there for a sparse matrix or a Dask array, whose dense size they would have.
    """

    estimate: Array
    standard_error: Array | None
    confidence_interval: ConfidenceInterval | None
    n_obs: Array
    n_clusters: Array
    converged: Array
    bias_corrected_estimate: Array | None = None
    coefficients: Array | None = None
    residuals: Array | None = None
    sparse: Array | None = None
    gross_errors: Array | None = None

    _tabulated: ClassVar[tuple[str, ...]] = (
        "estimate",
        "standard_error",
        "confidence_interval",
        "n_obs",
        "n_clusters",
        "converged",
        "bias_corrected_estimate",
        "sparse",
        "gross_errors",
    )

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The name of each coefficient. A category is ``column[label]``, against the first."""
        return self._about.covariates

    def _title(self) -> str:
        about = self._about
        if about.method is None or about.confidence_level is None:
            return super()._title()
        kind = advice.in_words(about.method)
        return f"{super()._title()} with {100 * about.confidence_level:g}% {kind} interval"

    def _columns(self) -> dict[str, Any]:
        columns = super()._columns()
        if "sparse" in columns:
            # A result stored by version 0.3.0 or earlier has one name for both widenings.
            sparse, for_errors = columns.pop("sparse"), columns.pop("gross_errors", False)
            columns["ci_method"] = advice.name_intervals(sparse, columns["ci_low"], for_errors)
        return columns

    def _cluster_counts(self) -> list[int]:
        """Count the outermost clusters of each outcome that has an interval."""
        if self.confidence_interval is None:
            return []
        columns, outermost = self._columns(), slice(None, None, len(self._about.level_names))
        return columns["n_clusters"][outermost][~np.isnan(columns["ci_low"][outermost])].tolist()

    def _notes(self) -> list[str]:
        return [
            *advice.on_widening(self._columns().get("ci_method", ())),
            *advice.on_few_clusters(self._about.method, self._cluster_counts()),
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BootstrapResult(RankICCResult):
    """What `bootstrap` returns: the fields of `RankICCResult`, and two more.

    ``standard_error`` is the standard deviation of the replicates.

    Attributes
    ----------
    bootstrap_distribution : array
        The replicates, along a last axis. An undefined one is NaN.
    n_undefined : integer array
        How many replicates are undefined. The interval leaves them out.
    """

    bootstrap_distribution: Array
    n_undefined: Array

    _tabulated = (*RankICCResult._tabulated, "n_undefined")

    def _title(self) -> str:
        return super()._title() + display.from_replicates(self.bootstrap_distribution)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PermutationTestResult(_Result):
    """What `permutation_test` returns, shaped as `RankICCResult` is.

    Attributes
    ----------
    statistic : array
        The rank ICC.
    pvalue : array
    null_distribution : array or None
        The rank ICC of each permutation, along a last axis. None with ``correction=``.
    adjusted_pvalue : array or None
        With ``correction=``, the p-value adjusted for all the outcomes of its level.
    """

    statistic: Array
    pvalue: Array
    null_distribution: Array | None
    adjusted_pvalue: Array | None = None

    _tabulated = ("statistic", "pvalue", "adjusted_pvalue")

    @property
    def estimate(self) -> Array:
        """The same as `statistic`."""
        return self.statistic

    @property
    def confidence_interval(self) -> None:
        """None, since permutations give no interval."""

    def _title(self) -> str:
        return f"{super()._title()}, {self._method()}"

    def _method(self) -> str:
        about, null = self._about, self.null_distribution
        count = about.n_permutations if null is None else null.shape[-1]
        title = f"{count:,} permutations, alternative: {about.method}"
        method = "max-T" if about.correction == "fwer" else "Benjamini-Hochberg"
        return title + f", adjusted by {method}" * bool(about.correction)


def as_frame(columns: dict[str, Any], library: str | None) -> Any:
    import narwhals as nw

    library = library or "polars"
    if library not in ("polars", "pandas", "pyarrow"):
        raise ValueError(f"library={library!r} is not 'polars', 'pandas' or 'pyarrow'.")
    return nw.from_dict(columns, backend=importlib.import_module(library)).to_native()


def _with_plain_text(value: Any) -> Any:
    """Keep a message's parts out of pickles, where their classes would have to stay as they are."""
    if type(value) in (tuple, list):
        return type(value)(map(_with_plain_text, value))
    return str(value) if isinstance(value, Message) else value


def _on_host(value: Any) -> Any:
    if not is_dataclass(value) or isinstance(value, type):
        return map_arrays(lambda array: HOST.as_result(backend_of(array).to_host(array)), value)
    own = (one.name for one in fields(value) if not one.metadata.get("static"))
    return replace(value, **{name: _on_host(getattr(value, name)) for name in own})


def _few(names: tuple[str, ...]) -> str:
    more = f" and {len(names) - 4:,} more" * (len(names) > 4)
    return printable(", ".join(names[:4])) + more


def _restore(version: int, kind: type[_Result], state: dict[str, Any]) -> _Result:
    """Open a pickle. Stored ones name this function and the classes, through `_results`."""
    if version > _PICKLE_VERSION:
        raise ValueError("This result was stored by a newer rankicc-xp. Upgrade to open it.")
    result = kind(**state | {"_about": About(**state["_about"])})
    first = state[kind._tabulated[0]]
    if compat.is_jax_array(array := getattr(first, "estimate", first)):  # or a part, of agreement
        for own in [kind] if array is first else [kind, type(first)]:
            backend_of(array).register_result(own)
    return result
