"""The coverage of the intervals on sparse data, for docs/intervals.md."""
