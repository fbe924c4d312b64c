"""Covariates become a design: indicators for categories, whitened so that no unit or origin counts.

The work is done on the host, in 64 bits, unless a covariate is traced.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.codes import Nesting, dense_codes
from rankicc_xp._core.model import fitting_bytes
from rankicc_xp._core.sample import Covariates
from rankicc_xp._execution.memory import TooLargeError
from rankicc_xp._inputs.columns import Column, Columns
from rankicc_xp._inputs.options import check_fits
from rankicc_xp._inputs.placement import move, move_amounts, on_host
from rankicc_xp._inputs.small_strata import FEW_CLUSTERS, inverse_clusters
from rankicc_xp._inputs.values import standardised
from rankicc_xp._messages import Option, listing, named, refusal
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, warn

_COVARIATES = named("covariates")
# Categories that each lie in one cluster have `inverse_clusters` of 1.
_ID_CROWDING = 0.75
# Indicators are dense. They are refused if they exceed both this number and this much scratch.
_FEW_INDICATORS, _MOST_INDICATOR_BYTES = 30, 2 * 10**9
# A fit's scratch in XLA over that in NumPy, measured.
_XLA_EXCESS = 1.4


class _Whitened(NamedTuple):
    covariates: Covariates
    constant: Array  # (p,)
    collinear: Array  # (p,)
    infinite: Array  # (p,)


def refuse(message: str) -> None:
    raise ValueError(message)


def build_covariates(
    backend: Backend,
    columns: Columns,
    nesting: Nesting,
    used: np.ndarray,
    on_redundant: Callable[[str], None],
) -> tuple[Covariates | None, tuple[str, ...], Array]:
    """Return the design on the `used` rows, its columns' names, and whether it is all finite.

    If `on_redundant` lets constant or collinear covariates pass, there may be no design.
    """
    if not used.any():
        raise ValueError(
            "Every row has a missing outcome, label or covariate, so nothing can be fitted."
        )
    here = backend if backend.is_traced(columns.vectors["covariates"]) else HOST
    titles, categories = columns.titles("covariates"), _categories(columns, used)
    names = _names(columns, categories)
    for index, title in enumerate(titles):
        if index not in categories:
            _check_numbers(
                backend, title, columns.vectors["covariates"][index].values, columns, used
            )
        elif categories[index].size == 1:
            on_redundant(_constant([title]))
        else:
            _check_categories(backend, title, categories[index], nesting, used)
    _check_memory(
        backend, {titles[at]: codes.size for at, codes in categories.items()}, len(names), len(used)
    )
    finite = backend.from_host(np.array(True))
    if not names:
        return None, names, finite
    terms: list[Array] = []
    for index, (values, _) in enumerate(columns.vectors["covariates"]):
        codes = categories.get(index)
        terms += [values] if codes is None else [codes.ids == at for at in range(1, codes.size)]
    scaled = [_scaled(backend, here, term, used) for term in terms]
    covariates, constant, collinear, infinite = here.run(_whiten, scaled, here.from_host(used))
    if here != HOST:
        return covariates, names, here.run(_none_of, infinite)
    _check_terms(names, constant, collinear, infinite, on_redundant)
    return Covariates(*(move_amounts(backend, part) for part in covariates)), names, finite


def _categories(columns: Columns, used: np.ndarray) -> dict[int, Segments]:
    """Code each categorical covariate, by its place. A row that is not in use gets the code 0."""
    found = {}
    for index, (values, _) in enumerate(columns.vectors["covariates"]):
        if columns.categorical[index]:
            codes, ids = dense_codes(HOST, on_host(values)[used]), np.zeros(len(used), np.int64)
            ids[used] = codes.ids
            found[index] = Segments(ids, codes.size)
    return found


def _names(columns: Columns, categories: dict[int, Segments]) -> tuple[str, ...]:
    names = []
    for index, title in enumerate(columns.titles("covariates")):
        if (codes := categories.get(index)) is None:
            names.append(title)
        else:
            rows = HOST.scatter(np.arange(len(codes.ids)), codes).tolist()
            names += [f"{title}[{columns.spell('covariates', index, row)}]" for row in rows[1:]]
    return tuple(names)


def _check_memory(backend: Backend, categories: dict[str, int], n_terms: int, n_rows: int) -> None:
    n_indicators = sum(categories.values()) - len(categories)
    indicator_bytes = n_rows * (fitting_bytes(n_indicators) - fitting_bytes(0))
    if n_indicators > _FEW_INDICATORS and indicator_bytes > _MOST_INDICATOR_BYTES:
        title = max(categories, key=categories.__getitem__)
        raise TooLargeError(
            f"The covariate {title!r} has {categories[title]:,} categories. With an indicator for "
            f"each, a fit of {n_rows:,} rows would need about {indicator_bytes / 1e9:,.1f} GB. "
            "Pass it as " + Option("strata") + " instead, which needs no indicators, or merge "
            "categories. If you have the memory, pass the indicators themselves, as columns of 0 "
            "and 1."
        )
    needed = n_rows * fitting_bytes(n_terms) * (_XLA_EXCESS if backend.static_shapes else 1)
    check_fits(backend, f"A fit of {n_terms:,} covariates and indicators", int(needed))


def _check_categories(
    backend: Backend, title: str, codes: Segments, nesting: Nesting, used: np.ndarray
) -> None:
    own, overall = 0.0, 0.0
    if not backend.is_traced(nesting):
        ids, counts = backend.run_now(
            lambda: (move(backend, codes.ids.astype(np.int32)), move(backend, used))
        )
        own, overall = inverse_clusters(backend, Segments(ids, codes.size), nesting, counts)
    if (own > _ID_CROWDING and overall < 1) or 2 * codes.size > used.sum():
        raise ValueError(
            f"The covariate {title!r} looks like an id: it has {codes.size:,} categories, and "
            "nearly all lie in one cluster each. Adjusting for it would remove the ICC itself. "
            "Leave it out or, if it holds numbers as text, convert them."
        )
    if own - overall > FEW_CLUSTERS:
        warn(
            Kind.SMALL_STRATA,
            f"The categories of the covariate {title!r} hold only about {1 / own:.1f} clusters "
            "each, which biases the ICC toward 0 or below. Merge some of them.",
            column=title,
        )


def _check_numbers(
    backend: Backend, title: str, values: Array, columns: Columns, used: np.ndarray
) -> None:
    # Only the outermost labels are ids. An inner one may be a number with a meaning, like a visit.
    labels = columns.labels[0].values
    known = not backend.is_traced((values, labels))
    if known and np.array_equal(on_host(values)[used], on_host(labels)[used]):
        raise ValueError(
            f"The covariate {title!r} is the id of the clusters, "
            f"{columns.titles('clusters')[0]!r}. Its numbers are only labels, so leave it out."
        )


def _scaled(
    backend: Backend, here: Backend, values: Array, used: np.ndarray
) -> tuple[Array, Array]:
    """Standardise a column where it is, before a move could round it."""
    if backend.is_traced(values):
        return here.run(standardised, Column(here.adopt(values), None), 0, here.from_host(~used))
    scaled, half = standardised(HOST, Column(on_host(values), None), 0, ~used)
    return move_amounts(here, scaled), move_amounts(here, half)


def _whiten(backend: Backend, scaled: list[tuple[Array, Array]], used: Array) -> _Whitened:
    xp, (terms, halves) = backend.xp, zip(*scaled, strict=True)
    design = xp.stack(terms)
    infinite = xp.any(used & xp.isinf(design), axis=-1)
    usable = used & xp.isfinite(design)
    design = xp.where(usable, design, 0.0)
    # The fit is the same on any linear map of the design, so the map needs no gradient.
    counts = total(xp, backend.as_real(usable))
    design = xp.where(usable, design - ratio(xp, total(xp, design), counts), 0.0)
    fixed = backend.stop_gradient(design)
    spreads = xp.sqrt(ratio(xp, total(xp, fixed * fixed), counts))
    fixed = ratio(xp, fixed, spreads * xp.sqrt(counts))
    sizes, directions = xp.linalg.eigh(backend.matmul(fixed, fixed.T))
    seen = sizes > float(xp.finfo(backend.real).eps) ** 0.75
    collinear = xp.sum(xp.where(seen, 0.0, directions * directions), axis=-1) > 1e-4
    mixing = (directions * ratio(xp, 1.0, xp.sqrt(xp.where(seen, sizes, 0.0)))).T
    design = backend.matmul(ratio(xp, mixing, spreads.T), design)
    scales = xp.where(collinear, xp.nan, 2 * spreads[:, 0] * xp.concat(halves))
    return _Whitened(Covariates(design, mixing, scales), spreads[:, 0] == 0, collinear, infinite)


def _none_of(backend: Backend, faults: Array) -> Array:
    return ~backend.xp.any(faults)


def _check_terms(
    names: tuple[str, ...],
    constant: Array,
    collinear: Array,
    infinite: Array,
    on_redundant: Callable[[str], None],
) -> None:
    def those(faulty: Array) -> list[str]:
        return [name for name, is_faulty in zip(names, faulty, strict=True) if is_faulty]

    if infinite.any():
        raise refusal(
            _COVARIATES,
            f" has infinite values in {listing(those(infinite))}. Give each row "
            "a finite number, or NaN if it is missing.",
        )
    if constant.any():
        on_redundant(_constant(those(constant)))
    if (collinear := collinear & ~constant).any():
        on_redundant(
            f"The covariates {listing(those(collinear))} are collinear: one of them follows from "
            "the others. Leave that one out."
        )


def _constant(names: list[str]) -> str:
    advice = "The model has its own intercepts, so leave that out."
    return _COVARIATES + f" is constant in {listing(names)}, on the rows in use. {advice}"
