"""Compiled inner loops, as functions of arrays. Their numba code is in `source`."""
