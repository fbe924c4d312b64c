"""Simulation studies of bias, coverage, size and power."""
