"""SciPy's sparse matrices and Dask's arrays, read a part of the outcomes at a time."""
