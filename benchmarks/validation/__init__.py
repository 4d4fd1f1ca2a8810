"""Remake the tables of docs/validation.md: ``python -m benchmarks.validation.NAME``."""
