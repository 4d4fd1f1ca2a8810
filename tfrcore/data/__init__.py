"""Catalogues: what they hold, and how they are read, built and written."""
