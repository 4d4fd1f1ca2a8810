"""The catalogue, and the one path from a table to it.

`reading` and `preparing` both open the table (`sources`, `tables`), name its columns (`naming`,
by `roles`), derive the quantities (`deriving` and `galaxies`, by `rules`) and check the rows
(`checking`).
"""
