"""The cells of each study."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.studies.intervals.errors import Contaminated
from benchmarks.studies.intervals.populations import Population
from benchmarks.studies.paper.cells import Cell
from benchmarks.studies.paper.studies import GRIDS, JACKKNIFE_GRIDS

LEAST_COVERAGE = 0.92
# On clean data up to this ICC, "auto" may be so many times as wide as the jackknife interval.
CLEAN_UP_TO, MOST_WIDENING = 0.8, 1.05
# Clusters, sizes, outcome and true ICC, with the median width that "auto" may not exceed.
TARGETS = {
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


# The interval's constants were chosen on these cells, with TARGETS, _ORDINARY and _LIMITS.
_TUNING = [
    *both(
        [
            (100, "3", "97/3c", 0.2),
            (100, "3", "90/10c", 0.6),
            (60, "5", "90/6/3/1", 0.3),
            (60, "4", "4/92/4", 0.3),
            (1000, "2", "98/2", 0.05),
            (2000, "2", "97/3", 0.1),
            (150, "2", "95/5", 0.6),
            (30, "20", "90/10", 0.1),
            (30, "20", "80/20", 0.1),
            (100, "20", "95/5", 0.1),
            (200, "10", "95/5", 0.05),
            (30, "10", "95/5", 0.5),
            (40, "2", "80/20", 0.3),
            (40, "2", "70/30", 0.9),
            (25, "2", "70/30", 0.5),
            (20, "5", "75/25", 0.2),
            (50, "3", "85/15", 0.1),
            (100, "2", "90/10", 0.8),
            (60, "2/30", "95/5", 0.1),
            (50, "50", "98/2", 0.01),
            (50, "50", "98/2", 0.2),
        ]
    ),
    Population(60, "2/30", "95/5", "probit", 0.1, option="clusters"),
    Population(150, "2", "95/5", "probit", 0.0),
    Population(400, "20", "95/5", "probit", 0.1),
    Population(20, "10", "80/20", "probit", 0.4),
    Population(10, "5", "70/30", "probit", 0.4),
    Population(10, "10", "50/50", "urn", 0.6),
    Population(15, "20", "75/25", "urn", 0.5),
    Population(20, "3", "60/30/10", "probit", 0.8),
    Population(25, "2/30", "100c", "probit", 0.3),
    *(
        Population(40, "2", outcome, "urn", icc)
        for outcome in ("50/50", "75/25")
        for icc in (0.7, 0.8, 0.85, 0.9, 0.95)
    ),
    *(
        Population(n, sizes, outcome, "urn", round(1 - short / n, 3))
        for n, sizes in ((15, "2"), (30, "2"), (100, "2"), (20, "3"), (20, "6"))
        for outcome in ("50/50", "72/28")
        for short in (3, 4.5, 6, 8)
    ),
    *probit(
        [(25, "2/3/5/10/100", "100c"), (100, "2x200+4", "100c")], (0.0,), (0.1,), (0.48,), (0.89,)
    ),
    *probit(
        [(n, "2", "100c") for n in (3, 5, 8, 10)]
        + [(6, "4", "100c"), (3, "10", "100c"), (200, "3x100+5", "100c")],
        (0.0,),
        (0.48,),
        (0.89,),
    ),
    *probit(
        [
            (40, "3 x 2", "95/5"),
            (20, "5 x 5", "97/3"),
            (100, "2 x 2", "98/2"),
            (20, "1x30+3 x 2", "100c"),
        ],
        (0.02, 0.5),
        (0.2, 0.25),
        (0.3, 0.8),
    ),
    *both(
        (n, sizes, outcome, icc)
        for n, sizes in ((51, "2/4/6/80"), (12, "30"), (25, "20"), (30, "2/30"), (40, "3/5/8/40"))
        for outcome in ("50/50", "65/35", "80/20", "92/8")
        for icc in (0.3, 0.7, 0.95)
    ),
    *probit(
        [
            (n, sizes, outcome)
            for n, sizes in ((25, "2"), (30, "3"), (100, "2"))
            for outcome in ("10/20/40/20/10", "33/34/33")
        ],
        (0.6,),
        (0.8,),
        (0.9,),
    ),
    *at_random(seed=1, count=150),
]

# First run after the interval was fixed. If it changes, move these to _TUNING and pick new ones.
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


def with_errors(
    designs: Iterable[tuple[int, str]], shares: Iterable[float], iccs: Iterable[float]
) -> list[Contaminated]:
    kinds = ("unrelated", "typing", "swapped")
    return [
        Contaminated(*design, *rest)
        for design in designs
        for rest in itertools.product(kinds, shares, iccs)
    ]


def of_kind(
    errors: str, designs: Iterable[tuple[int, str]], iccs: Iterable[float], **rest: Any
) -> list[Contaminated]:
    rest = {"share": 0.0} | rest
    return [Contaminated(*design, errors, icc=icc, **rest) for design in designs for icc in iccs]


# The allowance for gross errors was tuned on these cells.
_TUNED = [(20, "2"), (40, "2"), (100, "2"), (25, "3"), (20, "8"), (80, "4")]
_ERRORS_TUNING = [
    *with_errors(_TUNED, (0.01, 0.03, 0.1), (0.8, 0.95, 0.99)),
    *of_kind("cauchy", _TUNED, (0.5, 0.9, 0.98, 0.998)),
    *of_kind("swapped", _TUNED, [0.6], share=0.1),
    *of_kind("swapped", [(300, "2")], (0.7, 0.95), share=0.02),
    *of_kind("swapped", [(300, "2")], (0.7, 0.95), share=0.1),
    *(
        cell
        for errors, share in itertools.product(("typing", "swapped"), (0.03, 0.1))
        for cell in of_kind(errors, _TUNED, [0.97], share=share, grades=5)
    ),
    *of_kind("none", _TUNED, (0.0, 0.3, 0.6, 0.8, 0.9, 0.95)),
    *of_kind("none", _TUNED, [0.86], grades=5),
    *of_kind("none", _TUNED, [0.95], grades=2),
    *of_kind("none", [(30, "2"), (60, "2"), (20, "20")], (0.5, 0.8)),
    Contaminated(24, "4", "swapped", 0.1, 0.96, grades=4),
    Contaminated(50, "3", "swapped", 0.1, 0.85),
]

# First run after that allowance was fixed.
_FRESH = [(24, "2"), (34, "2"), (70, "2"), (20, "5"), (45, "3"), (28, "2/3/7")]
_OPTIONS = ("clusters", "ess", "row weights", "strata")
_ERRORS_CONFIRMING = [
    *with_errors(_FRESH, (0.01, 0.04, 0.1), (0.85, 0.97)),
    *with_errors([(140, "2")], (0.01, 0.07), [0.93]),
    *of_kind("cauchy", _FRESH, (0.7, 0.95, 0.995)),
    *(
        Contaminated(n, sizes, errors, share, 0.96, grades=grades)
        for n, sizes, grades in ((36, "2", 6), (30, "3", 4))
        for errors in ("unrelated", "typing", "swapped")
        for share in (0.02, 0.1)
    ),
    *(
        Contaminated(30, "2/4" if option != "strata" else "3", errors, 0.03, 0.96, option=option)
        for errors in ("typing", "swapped")
        for option in _OPTIONS
    ),
    Contaminated(30, "2", "typing", 0.03, 0.96, option="covariates"),
    Contaminated(40, "2", "swapped", 0.03, 0.96, option="fisher_icc"),
    *(
        Contaminated(20, "2 x 2", errors, 0.03, outer, 0.98)
        for errors in ("typing", "swapped")
        for outer in (0.6, 0.95)
    ),
    *of_kind("none", [*_FRESH, (140, "2"), (20, "16")], (0.1, 0.5, 0.7, 0.8, 0.9, 0.95)),
    *of_kind("none", _FRESH, [0.82], grades=4),
    *(cell for name in _OPTIONS[:2] for cell in of_kind("none", _FRESH[-1:], [0.8], option=name)),
    *of_kind("none", [(30, "3")], [0.8], option="strata"),
    Contaminated(20, "2 x 2", "none", 0.0, 0.6, 0.8),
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
    "targets": Plan(both(TARGETS), 4000),
    "ordinary": Plan(_ORDINARY, 500),
    "limits": Plan(_LIMITS),
    "grids-small": Plan([cell for cell in _GRIDS if cell.n_clusters <= 50]),
    "grids-large": Plan([cell for cell in _GRIDS if cell.n_clusters > 50], 50),
    "tuning": Plan(_TUNING, 500),
    "errors-tuning": Plan(_ERRORS_TUNING, 500),
    "errors-confirming": Plan(_ERRORS_CONFIRMING),
    "sites": Plan(_SITES, 500),
}
