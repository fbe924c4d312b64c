"""The statistics, each a value that follows `_inference/statistic.py`."""
