"""Simulation studies of `threshold_test`, `overall_icc` and `compare` on many outcomes."""

from benchmarks.studies.many_outcomes import max_t, overall, threshold

STUDIES = threshold.STUDIES | overall.STUDIES | max_t.STUDIES
