"""The result of `compare`, and how it is built."""
