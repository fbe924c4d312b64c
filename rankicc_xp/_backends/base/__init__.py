"""What the estimator needs of an array library, one file a concern."""

from rankicc_xp._backends.base.running import Running
from rankicc_xp._backends.base.segments import Segments
from rankicc_xp._backends.base.streams import Drawing

__all__ = ["Backend", "NoDeviceError", "Segments"]


class NoDeviceError(RuntimeError):
    """A library is installed, but has nothing to run on."""


class Backend(Drawing, Running):
    """One array library on one device. Hashable, and cheap to pickle.

    A new library must supply only `name` and `_add_at`, and in its module `devices`, `on_device`
    and `holding`. All else has a default in the standard, to override where it does better.
    """
