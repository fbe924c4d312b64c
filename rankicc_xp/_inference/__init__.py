"""Intervals, the bootstrap, the jackknife and the permutation test."""
