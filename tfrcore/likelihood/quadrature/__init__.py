"""The general quadrature, which knows what options contribute but not their names.

`density` sums T over inclination. `normaliser` integrates T against a chance of selection: in a
`table` for many galaxies, and by `adaptive` panels for the rest. For a total, `gauss` sums over a
mesh of galaxies, whose denominators `factors` gives at once. docs/method.md derives the rules.

Places are arrays with the rows of `tfrkernels.optional.Tracks.points`. Their variances are whole,
and their masses include gamma.
"""
