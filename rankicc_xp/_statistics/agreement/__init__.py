"""The statistics of `agreement` that are not a rank ICC itself."""
