"""The likelihood of each galaxy's distance, in `trials`.

`kept` counts what a survey would keep on a lattice of distances, for a few galaxies. `kinds`
interpolates that to the other galaxies, and `selected` to any distance.
"""
