"""A grid becomes a table: its header is found, and the rows that are not data are left out.

A grid is a frame with one row for each cell that holds something. So its size follows the data,
however wide a row or far away a cell is. The cells are in reading order, but in the middle of a
long text file a run of rows may come column by column, led by a column that has them all.
"""
