"""The likelihood of each galaxy's distance, in `trials`.

`kept` counts what a survey would keep at each distance, for a few galaxies, and `selected`
interpolates that for the rest.
"""
