"""Arithmetic on plain arrays: one folder a backend, all taking the plans of `plans`."""
