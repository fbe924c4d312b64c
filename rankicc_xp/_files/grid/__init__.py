"""A grid becomes a table: its header is found, and the rows that are not data are left out.

A grid is a frame with one row for each cell that holds something, in reading order. So its size
follows the data, however wide a row or far away a cell is.
"""
