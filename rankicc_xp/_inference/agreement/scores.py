"""The centred ridits of ratings on the host, for the statistics that need them row by row."""

import numpy as np

from rankicc_xp._backends import HOST, Segments
from rankicc_xp._core.codes import dense_codes
from rankicc_xp._core.scores import Ridits


def pooled_ridits(grades: np.ndarray) -> np.ndarray:
    """Rank all ratings together. `grades` number the distinct values from 0, in order."""
    shares = np.bincount(grades)[None] / len(grades)
    return np.asarray(Ridits().at(HOST, shares).scores[0, grades])


def ridits_within(grades: np.ndarray, raters: np.ndarray) -> np.ndarray:
    """Rank each rater's ratings by themselves."""
    cells = dense_codes(HOST, raters * (grades.max() + 1) + grades)
    strata = Segments(HOST.scatter(raters, cells)[None], int(raters.max()) + 1)
    counts = np.bincount(cells.ids)[None].astype(np.float64)
    return np.asarray(Ridits(strata).at(HOST, counts).scores[0, cells.ids])
