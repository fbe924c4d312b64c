"""Hand a call's columns to the checks of `_checks/`, as far as the host can see them cheaply."""

from itertools import compress

import numpy as np

from rankicc_xp._backends import Backend, backend_of
from rankicc_xp._checks.labels import count_shared, on_shared
from rankicc_xp._checks.restarts import on_restarts, seem_to_restart
from rankicc_xp._checks.sampling import MOST_ROWS, rows_with_clusters
from rankicc_xp._checks.variables import check_cluster_labels, check_covariate, check_outcomes
from rankicc_xp._inputs.columns import Column, Columns
from rankicc_xp._inputs.parts.sources import Stored
from rankicc_xp._typing import Array


def check_columns(backend: Backend, columns: Columns, *, crosses: bool) -> Columns:
    """Warn of values that may be misread, and add the notes on how the labels were read."""
    y = None if columns.paired is None else columns.paired.decoded.values
    arrays = columns.outcome, y, columns.vectors
    is_known = backend.is_eager(arrays) and not backend.is_traced(arrays)
    constant = _check_values(columns) if is_known else []
    notes = notes_on_labels(columns, crosses=crosses)
    if is_known and (unused := _unused_rows(columns)) is not None:
        _check_labels(columns, unused)
        # A note says so already, and inner units would pass for clusters that restart.
        if not notes and len(columns.labels) == 1:
            notes = _notes_on_strata(columns, unused)
    return columns._replace(notes=notes, constant=tuple(constant))


def _check_labels(columns: Columns, unused: list[np.ndarray]) -> None:
    for name, column in zip(columns.names["clusters"], columns.labels, strict=True):
        if (labels := _numbers(column, 0, unused)) is not None:
            check_cluster_labels(name or "cluster", labels[0])


def _notes_on_strata(columns: Columns, unused: list[np.ndarray]) -> tuple[str, ...]:
    """Look for labels that restart in the strata, or in the categories of a covariate."""
    strata, covariates = (
        zip(columns.titles(key), columns.vectors[key], strict=True)
        for key in ("strata", "covariates")
    )
    splits = [*strata, *compress(covariates, columns.categorical)]
    for title, column in splits:
        seen = [
            _first(columns.outcome, columns.axis, unused),
            _visible(columns.labels[0].values),
            _first(column, 0, []),
        ]
        if len(found := [one[0] for one in seen if one is not None]) == len(seen):
            length = min(map(len, found))
            if seem_to_restart(*(one[:length] for one in found)):
                return (on_restarts(columns.names["clusters"][0] or "cluster", title),)
    return ()


def _check_values(columns: Columns) -> list[int]:
    """Also list the outcomes of `x` that are constant but for rounding, in all their rows."""
    constant: list[int] = []
    if (unused := _unused_rows(columns)) is None:
        return constant
    variables = [(columns.outcome, columns.axis, columns.outcome_names, "x")] * columns.has_scale
    if (y := columns.paired) is not None and y.decoded.has_scale:
        variables.append((Column(*y.decoded[:2]), y.axis, y.names, "y"))
    groupings = [_visible(one.values) for one in (columns.labels[0], *columns.vectors["strata"])]
    length = columns.labels[0].values.shape[0]
    for column, axis, names, called in variables:
        # A `y` of another length is refused later.
        fits = column.values.shape[axis] == length
        if fits and (values := _numbers(column, axis, unused)) is not None:
            n = values.shape[1]
            labels = [one[0, :n] for one in groupings if one is not None and one.shape[1] >= n]
            found = check_outcomes(values, labels, names, called, columns.names["clusters"])
            constant += found * (called == "x" and n == length)
    for at, column in enumerate(columns.vectors["covariates"]):
        title = columns.titles("covariates")[at]
        # The clusters' own id is refused later, as numbers and as text.
        is_checked = not columns.categorical[at] and title != columns.names["clusters"][0]
        if is_checked and (values := _numbers(column, 0, unused)) is not None:
            check_covariate(title, values[0])
    return constant


def _unused_rows(columns: Columns) -> list[np.ndarray] | None:
    """Mark the rows that lack a label or never occur. None if the host cannot see their counts."""
    masks = [one.missing for one in columns.labels]
    for label in columns.labels:
        if (labels := _visible(label.values)) is not None and labels.dtype.kind == "f":
            masks.append(np.isnan(labels))
    for amount in (*columns.vectors["frequency"], *columns.vectors["sampling_weights"]):
        if (amounts := _visible(amount.values)) is None:
            return None
        masks.append(amounts == 0)
    return [mask for mask in masks if mask is not None and mask.any()]


def _first(column: Column, axis: int, unused: list[np.ndarray]) -> np.ndarray | None:
    """Like `_numbers`, of the first outcome alone, and of booleans too."""
    if (values := _visible(column.values, axis)) is None or not len(values):
        return None
    missing = None if column.missing is None else _visible(column.missing, axis)
    return _numbers(Column(1 * values[0], None if missing is None else missing[0]), 0, unused)


def _numbers(column: Column, axis: int, unused: list[np.ndarray]) -> np.ndarray | None:
    """Return ``(outcomes, N)`` numbers, with NaN for those that are not in use."""
    if (values := _visible(column.values, axis)) is None or values.dtype.kind == "b":
        return None
    missing = None if column.missing is None else _visible(column.missing, axis)
    for mask in unused if missing is None else [*unused, missing]:
        n = min(mask.shape[-1], values.shape[1])
        values = np.where(mask[..., :n], np.nan, values[:, :n])
    return values


def notes_on_labels(columns: Columns, *, crosses: bool) -> tuple[str, ...]:
    # A survey's groups share its clusters, and to split those would misstate the design.
    if not (by := columns.vectors["by"]) or columns.vectors["sampling_strata"]:
        return ()
    name, labels = columns.names["clusters"][0], columns.labels[0]
    # Strata that are the clusters say that the groups share them.
    if any(one.values is labels.values for one in columns.vectors["strata"]) or (
        name is not None and name in columns.names["strata"]
    ):
        return ()
    seen = [_visible(one.values) for one in (labels, *by)]
    if len(found := [one[0] for one in seen if one is not None]) < len(seen):
        return ()
    length = min(map(len, found))
    rows = rows_with_clusters(length, [found[0][:length]])
    parts = [one[:length][rows] for one in found]
    known = np.all([one == one for one in parts], axis=0)
    for column in (labels, *by):
        if column.missing is not None:
            known &= ~column.missing[:length][rows]
    n_shared, n_labels = count_shared(parts[0][known], [one[known] for one in parts[1:]])
    if not n_shared:
        return ()
    how_many = (
        f"{n_shared:,} of the {n_labels:,}" if len(known) == labels.values.shape[0] else "Some"
    )
    return (on_shared(name, columns.titles("by"), how_many, crosses=crosses),)


def _visible(array: Array, axis: int = 0) -> np.ndarray | None:
    """View an array as ``(outcomes, N)``, or fetch its first rows from an accelerator.

    None stands for what would have to be computed, or need a program compiled to slice it.
    """
    if not isinstance(array, np.ndarray):
        if isinstance(array, Stored) or (holder := backend_of(array)).is_traced(array):
            return None
        if holder.static_shapes and not holder.on_cpu:
            return None
        if not holder.on_cpu:
            n_rows = min(array.shape[axis], MOST_ROWS)
            if np.prod(array.shape) // array.shape[axis] * n_rows > MOST_ROWS**2:
                return None
            array = array[(*[slice(None)] * axis, slice(0, n_rows), ...)]
        array = holder.to_host(array)
    return (
        array[None]
        if array.ndim == 1
        else np.moveaxis(array, axis, -1).reshape(-1, array.shape[axis])
    )
