"""The likelihood of each galaxy's distance, in `trials`.

`kept` counts what a survey would keep of a `population`, for a few galaxies on a lattice of
distances. `kinds` interpolates that to the other galaxies, and `selected` to any distance.
"""
