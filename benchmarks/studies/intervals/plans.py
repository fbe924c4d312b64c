"""The cells of each study."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.studies.intervals.errors import Contaminated
from benchmarks.studies.intervals.populations import Population
from benchmarks.studies.paper.cells import Cell
from benchmarks.studies.paper.studies import GRIDS, JACKKNIFE_GRIDS

# Clusters, sizes, outcome and true ICC, with the median width that "auto" may not exceed.
MOST_WIDTH = {
    (150, "2", "98/2", 0.2): 1.15 * 0.81,
    (150, "2", "95/5", 0.2): 1.15 * 0.64,
    (500, "2", "98/2", 0.2): 1.15 * 0.53,
    (100, "3", "95/5", 0.3): 1.15 * 0.57,
    (50, "50", "98/2", 0.05): 1.15 * 0.13,
    (120, "2", "95/5", 0.9): 1.15 * 0.63,
    (150, "2", "70/30", 0.2): 1.15 * 0.34,
}

_SIZES = [
    "2",
    "3",
    "5",
    "10",
    "30",
    "100",
    "2/3/4",
    "2/10",
    "3/5/8/40",
    "2/4/6/80",
    "1x100+4",
    "3x50+3",
]


class Plan(NamedTuple):
    cells: list[Population] | list[Contaminated] | list[Cell]
    n_runs: int = 1000


def both(designs: Iterable[tuple[int, str, str, float]], option: str = "obs") -> list[Population]:
    """Give each design the model that the interval assumes, and one that it does not."""
    return [
        Population(n, sizes, outcome, dependence, icc, option=option)
        for n, sizes, outcome, icc in designs
        for dependence in ("urn", "probit")
    ]


def probit(designs: Iterable[tuple[int, str, str]], *truths: tuple[float, ...]) -> list[Population]:
    return [Population(*design, "probit", *each) for design in designs for each in truths]


def at_random(seed: int, count: int) -> list[Population]:
    """Draw designs of 8 to 300 clusters and under 2,500 rows, so that no one picks them."""
    rng, cells = np.random.default_rng(seed), list[Population]()
    while len(cells) < count:
        n, sizes = int(np.exp(rng.uniform(np.log(8), np.log(300)))), str(rng.choice(_SIZES))
        p = rng.choice([1, 2, 3, 5, 8, 12, 16, 20, 25, 35])
        outcomes = {
            f"{100 - p}/{p}": 0.35,
            f"{100 - p}/{p}c": 0.2,
            f"{100 - p}/{0.6 * p:g}/{0.3 * p:g}/{0.1 * p:g}": 0.2,
            f"{p / 2:g}/{100 - p}/{p / 2:g}": 0.1,
            "100c": 0.15,
        }
        outcome = str(rng.choice(list(outcomes), p=list(outcomes.values())))
        dependence = str(rng.choice(["urn", "probit"]))
        icc = float(rng.choice([0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 0.95]))
        cell = Population(n, sizes, outcome, dependence, icc)
        cells += [cell] * (cell.draw(1, rng).x.size < 2500)
    return cells


# No constant of the interval was chosen on these cells.
_CONFIRMING = {
    "binary": both(
        [
            (300, "2", "97/3", 0.35),
            (80, "2", "92/8", 0.0),
            (800, "2", "99/1", 0.7),
            (250, "2", "4/96", 0.95),
            (70, "4", "94/6", 0.15),
            (200, "6", "99/1", 0.25),
            (35, "12", "88/12", 0.07),
            (24, "80", "97/3", 0.03),
            (150, "25", "98.5/1.5", 0.08),
            (90, "2/4/15", "93/7", 0.2),
            (60, "2", "60/40", 0.92),
            (45, "3", "78/22", 0.45),
        ]
    ),
    "zero-inflated": both(
        [
            (100, "3", "97/3c", 0.4),
            (200, "2", "96/4c", 0.1),
            (50, "8", "93/7c", 0.25),
            (40, "25", "95/5c", 0.06),
            (80, "2/6", "8c/92", 0.75),
            (40, "4", "82/18c", 0.5),
        ]
    ),
    "lopsided ordinal": both(
        [
            (120, "2", "93/4/2/1", 0.5),
            (45, "6", "1/2/5/92", 0.12),
            (30, "15", "86/9/5", 0.2),
            (90, "3", "1/3/93/2/1", 0.35),
            (70, "2", "88/8/4", 0.85),
            (200, "4", "96/3/1", 0.04),
        ]
    ),
    "dominant clusters": probit(
        [
            (30, "2/4/6/80", "100c"),
            (40, "1x150+5", "100c"),
            (60, "4x60+3", "20/30/30/20"),
            (16, "3/5/40", "100c"),
            (50, "3x70+6", "90/10"),
        ],
        (0.03,),
        (0.3,),
        (0.7,),
    ),
    "three levels": probit(
        [(60, "2 x 3", "96/4"), (30, "6 x 2", "94/6c"), (25, "2/5 x 8", "91/6/3")],
        (0.05, 0.15),
        (0.1, 0.65),
        (0.35, 0.45),
    ),
    "other options": [
        *both([(70, "2/9", "95/5", 0.25)], "clusters"),
        *both([(70, "2/9", "95/5", 0.25)], "ess"),
        *both([(110, "3", "96/4", 0.3)], "row weights"),
        *both([(90, "4", "95/5", 0.3), (160, "2", "94/4/2", 0.6)], "strata"),
        *both([(60, "3", "93/7", 0.3)], "covariates"),
        Population(100, "4", "95/5c", "urn", 0.2, option="fisher_icc"),
    ],
    "random designs": at_random(seed=2, count=150),
}

# Data that should draw no warning.
_ORDINARY = [
    *probit(
        [
            (n, sizes, outcome)
            for n, sizes in ((20, "4"), (50, "2"), (40, "2/3/5/8/12"), (100, "10"))
            for outcome in ("100c", "10/20/40/20/10", "55/25/12/5/3", "50/50c", "50/50", "70/30")
        ],
        (0.05,),
        (0.5,),
        (0.75,),
    ),
    *probit([(300, "4", "80/20"), (1000, "5", "90/10")], (0.05,), (0.5,)),
]

# Much of the correlation lies in clusters that the sample seldom holds.
_LIMITS = [
    Population(*design, dependence, icc)
    for *design, icc in ((100, "3", "95/5", 0.3), (60, "8", "90/10", 0.2), (50, "50", "98/2", 0.05))
    for dependence in ("copy", "whole")
]


def of_kind(
    errors: str, designs: Iterable[tuple[int, str]], iccs: Iterable[float], **rest: Any
) -> list[Contaminated]:
    rest = {"share": 0.0} | rest
    return [Contaminated(*design, errors, icc=icc, **rest) for design in designs for icc in iccs]


def with_options(errors: str, share: float, icc: float) -> list[Contaminated]:
    """Give one population each option, grades, and a third level."""
    weightings = "clusters", "ess", "row weights", "sampling weights"
    return [
        *(Contaminated(48, "2/3/4", errors, share, icc, option=name) for name in weightings),
        Contaminated(38, "3", errors, share, icc, option="strata"),
        Contaminated(38, "2", errors, share, icc, option="covariates"),
        *(Contaminated(52, "2", errors, share, icc, grades=count) for count in (4, 7)),
        Contaminated(35, "2 x 2", errors, share, icc - 0.1, icc),
    ]


# The allowance for gross errors was settled before any of these cells was run.
_CLEAN = [
    *of_kind(
        "none",
        [(32, "2"), (44, "2"), (80, "2"), (36, "3"), (64, "2/3/5"), (40, "8")],
        (0.15, 0.55, 0.8, 0.9, 0.95, 0.98),
    ),
    *(cell for icc in (0.9, 0.95, 0.98) for cell in with_options("none", 0.0, icc)),
]
_KINDS = "unrelated", "typing", "swapped"
_SHAPES = [(26, "2"), (42, "2"), (90, "2"), (34, "3"), (55, "2/3/5")]
_ERRORS = [
    *(
        Contaminated(*shape, *rest)
        for shape in _SHAPES
        for rest in itertools.product(_KINDS, (0.01, 0.025, 0.05), (0.8, 0.92, 0.98))
    ),
    *(cell for errors in _KINDS for cell in with_options(errors, 0.03, 0.93)),
    *of_kind("cauchy", _SHAPES, (0.75, 0.96, 0.993)),
]

# One site in ten is unlike the rest, and a sample may hold no such site.
_SITES = [
    cell
    for errors, icc in (("shifted sites", 0.0), ("shifted sites", 0.3), ("noisy sites", 0.95))
    for cell in of_kind(errors, [(20, "30"), (30, "30"), (50, "30")], [icc], share=0.1)
]

_GRIDS = [cell for name in JACKKNIFE_GRIDS for cell in GRIDS[name].cells]

CONFIRMING = {kind: f"confirming-{kind.replace(' ', '-')}" for kind in _CONFIRMING}
PLANS = {
    **{CONFIRMING[kind]: Plan(cells) for kind, cells in _CONFIRMING.items()},
    "targets": Plan(both(MOST_WIDTH), 4000),
    "ordinary": Plan(_ORDINARY, 500),
    "limits": Plan(_LIMITS),
    "grids-small": Plan([cell for cell in _GRIDS if cell.n_clusters <= 50]),
    "clean": Plan(_CLEAN),
    "errors": Plan(_ERRORS),
    "sites": Plan(_SITES, 500),
}
