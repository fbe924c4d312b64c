"""Checks of data that are valid, but may not be what they were taken for.

Each exists once, on NumPy arrays with NaN for what is missing. `_inputs/suspect.py` runs them for
the public functions, and `_files/` runs those whose advice is a flag of the reader.
"""
