from importlib.util import find_spec

import pytest


def require(*packages):
    """Skip without importing, since CuPy warns as it is imported if it finds no CUDA toolkit."""
    if missing := [name for name in packages if find_spec(name) is None]:
        pytest.skip(f"needs {' and '.join(missing)}")
