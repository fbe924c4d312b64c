"""From a file, as someone saved or typed it, to clean columns.

`source` recognises the kind of file, and `delimited`, `excel` or `typed` turns it into a
`cells.Table` of the chosen columns. `cleaning` then reads their cells as labels and outcomes.
Nothing is guessed in silence: a step that cannot be sure names the flag that settles it.
"""
