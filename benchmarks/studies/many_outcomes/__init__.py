"""Simulation studies of `threshold_test`, `overall_icc` and `compare` on many outcomes."""
