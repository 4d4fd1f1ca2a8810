"""The grid method for the general quadrature: a function's sum over galaxies, from fewer nodes.

`mesh` places the nodes, `gauss` weighs them, and `meshed` refines them until the sum is accurate.
"""
