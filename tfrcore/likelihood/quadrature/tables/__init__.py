"""D from a `table` of T, of which each galaxy sums a window. It serves any model and selection.

`lattice` chooses the table's steps, `ridge` fills it and `tiles` estimates its errors. A chance of
selection becomes weights on it in `shapes`, `contours` or `sampling`.
"""
