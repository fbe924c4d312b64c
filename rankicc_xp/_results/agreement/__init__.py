"""The result of `agreement`: its classes, and how it is built."""
