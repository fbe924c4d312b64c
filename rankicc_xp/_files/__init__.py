"""From a file, as someone saved or typed it, to clean columns.

`listing` finds the files of a data set, and `joining` puts their tables end to end. For each,
`source` reads the bytes and unpacks them. A module of `formats` turns them into a grid of the
cells that hold something, in which `grid` finds the header and the rows of data. A file with
typed columns needs no grid. `cleaning` then reads the chosen cells as labels and outcomes.
Nothing is guessed in silence: a step that cannot be sure names the flag that settles it.
"""
