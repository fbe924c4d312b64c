"""Batches, threads, executors and progress. Nothing here knows what is being computed."""
