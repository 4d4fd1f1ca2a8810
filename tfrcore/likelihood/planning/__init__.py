"""Nodes, weights and grids: everything that decides accuracy, planned once for all backends."""
