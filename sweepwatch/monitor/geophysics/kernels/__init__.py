"""Compiled inner loops. Importing one imports numba, which takes half a second."""
