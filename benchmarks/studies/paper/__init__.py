"""The simulations of Tu, Li, Zeng & Shepherd (2023), and the jackknife's coverage."""

from benchmarks.studies.paper import examples, extensions, page
from benchmarks.studies.paper.studies import GRIDS
from benchmarks.studies.study import Study

STUDIES = {
    "parameters": Study([None], lambda *_: examples.parameters(), None),
    "random-pairs": Study([None], lambda _, runs: examples.random_pairs(runs), 1000),
    "bundled-data": Study([None], lambda *_: examples.bundled_data(), None),
    **extensions.STUDIES,
    **{name: grid.study(seed=name) for name, grid in GRIDS.items()},
}
SUMMARIES = page.SUMMARIES
TARGETS = {
    "a jackknife coverage within two standard errors of 0.93 to 0.97": page.jackknife_covers,
    "a jackknife interval at most 1.4 times as wide as Wald's": page.jackknife_is_narrow,
}


def draw_figures() -> None:
    from benchmarks.studies.paper.figures import draw_all  # This alone needs Matplotlib.

    draw_all()
