"""The general quadrature, which knows what options contribute but not their names.

`density` sums T over inclination. D is its integral against a chance of selection, by the first of
three routes that passes its own check: `factors`, `tables` and adaptive `panels`. `normaliser`
chooses between the last two. docs/method.md derives the rules.

Places are arrays with the rows of `tfrkernels.optional.Tracks.points`. Their variances are whole,
and their masses include gamma.
"""
