"""A Dask frame whose table of counts would be long leaves its rows on the workers."""

from rankicc_xp._inputs.on_workers.routing import leave_on_workers
from rankicc_xp._inputs.on_workers.sorter import Sorter

__all__ = ["Sorter", "leave_on_workers"]
