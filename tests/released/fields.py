"""Turn what a call returns into named lists of plain values, and compare two such records."""

import dataclasses
import inspect
import math
import re
import warnings

import numpy as np

from tests.released.commands import Printed

LONGEST = 40  # values kept of an array; a longer one is summarised


def record(name, call):
    """Return the fields of a call's result. Those of a table end in "]", as "frame[ci_low]"."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            result = call()
        except (ValueError, TypeError, LookupError) as error:
            if " refuses " not in name:
                raise
            builtin = next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
            return {"raises": [builtin.__name__]}
        return dict(fields_of(result, "", shown=name.startswith("pickle")))


def fields_of(value, path, shown):
    inside = f"{path}." * bool(path)
    if isinstance(value, Printed):
        yield "layout", [value.layout]
        keys = dict.fromkeys(key for row in value.records for key in row)
        yield from table("", {k: [row.get(k, "absent") for row in value.records] for k in keys})
    elif hasattr(value, "columns"):
        yield from table(path, {name: list(value[name]) for name in value.columns})
    elif dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        for name in public_names(value):
            yield from fields_of(getattr(value, name), inside + name, shown=False)
        if hasattr(value, "to_frame"):
            yield from fields_of(value.to_frame("polars"), inside + "frame", shown)
        if shown:
            yield inside + "repr", re.findall(r"-?\d+\.\d+", repr(value))
    elif isinstance(value, list | tuple) and not all(isinstance(one, str) for one in value):
        for at, one in enumerate(value):
            yield from fields_of(one, f"{inside}{at}", shown)
    elif isinstance(value, dict):
        for key, one in value.items():
            yield from fields_of(one, f"{inside}{key}", shown)
    else:
        yield path or "value", summary(np.asarray(value))


def public_names(value):
    names = getattr(value, "_fields", None) or [one.name for one in dataclasses.fields(value)]
    properties = inspect.getmembers(type(value), lambda member: isinstance(member, property))
    return [name for name in [*names, *dict(properties)] if name[0] != "_"]


def table(path, columns):
    yield f"{path}[]", list(columns)
    for name, values in columns.items():
        yield f"{path}[{name}]", [one.item() if hasattr(one, "item") else one for one in values]


def summary(array):
    """List the type and shape, then the values: of many, the first and two means of them all."""
    values = array.ravel()
    head = f"{array.dtype.kind}{list(array.shape)}"
    if len(values) <= LONGEST or array.dtype.kind not in "fiub":
        return [head, *values.tolist()]
    places, absent = np.arange(1, len(values) + 1), np.isnan(values)
    means = [np.average(one, weights=places) for one in (np.where(absent, 0, values), absent)]
    return [head, *values[:5].tolist(), *map(float, means)]


def differences(name, released, found):
    """Name the released fields that are lost or changed. Tables may gain rows and columns."""
    return [
        field
        for field, values in released.items()
        if field not in found or not same_field(name, field, values, found[field])
    ]


def same_field(name, field, released, found):
    if field.endswith("repr"):
        return set(released) <= set(found)
    if field.endswith("]"):
        found = found[: len(released)]
    if field.endswith("_distribution") and "covariates" not in name:
        tolerance = {"rel_tol": 0, "abs_tol": 1e-12}
    elif "pvalue" in field:  # A small one has digits too.
        tolerance = {"rel_tol": 1e-8, "abs_tol": 1e-15}
    else:
        tolerance = {"rel_tol": 1e-10, "abs_tol": 1e-10}
    return len(released) == len(found) and all(
        same_value(old, new, tolerance) for old, new in zip(released, found, strict=True)
    )


def same_value(old, new, tolerance):
    if type(old) is not type(new):
        return False
    if isinstance(old, float):
        return math.isclose(old, new, **tolerance) or (math.isnan(old) and math.isnan(new))
    return old == new
