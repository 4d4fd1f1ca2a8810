"""Plans for the three kernels that every backend has.

They serve where inclination only narrows a line, alike for all galaxies, and where selection is a
threshold. `quadrature` serves everything else.
"""
