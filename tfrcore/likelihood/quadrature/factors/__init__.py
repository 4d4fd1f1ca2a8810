"""D as a sum over `true_widths`, of a factor in mass times a factor in width.

`passing` gives the chance that a disc of each true width is selected, and `discs` how many such
discs show an observed width. `each` multiplies them for each galaxy, and `pairs` for a mesh.
It needs a scatter in both axes.
"""
