"""Timing the backends beside the algorithm of the paper."""
