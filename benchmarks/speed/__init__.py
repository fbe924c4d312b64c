"""Timing and memory: ``python -m benchmarks.speed``."""
