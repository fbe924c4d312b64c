"""Plots of the data and of results. They need Matplotlib, from the ``plot`` extra.

Each function draws on the axes `ax`, or on those of a new figure, and returns them.
"""

from rankicc_xp.plot._forest import forest
from rankicc_xp.plot._histogram import bootstrap
from rankicc_xp.plot._influence import influence
from rankicc_xp.plot._ranks import ranks
from rankicc_xp.plot._raters import raters
from rankicc_xp.plot._spearman import spearman

__all__ = ["bootstrap", "forest", "influence", "ranks", "raters", "spearman"]
