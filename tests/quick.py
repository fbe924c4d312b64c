"""A pytest plugin for ``nox -s quick``: a test that needs a library which is absent skips.

No other session loads it, so that there a library which fails to import fails its tests.
"""

import doctest

import pytest

OPTIONAL = {"array_api_strict", "cupy", "dask", "distributed", "duckdb", "jax", "krippendorff"}
OPTIONAL |= {"matplotlib", "pyreadstat", "torch", "xarray"}


def skip_if_library_is_absent(report, error):
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and str(error.name).split(".")[0] in OPTIONAL:
            report.outcome, report.longrepr = "skipped", (report.fspath, 0, f"needs {error.name}")
            break
        in_doctest = isinstance(error, doctest.UnexpectedException)
        error = error.exc_info[1] if in_doctest else error.__cause__
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    return skip_if_library_is_absent(report, report.call.excinfo and report.call.excinfo.value)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    return skip_if_library_is_absent((yield), call.excinfo and call.excinfo.value)
