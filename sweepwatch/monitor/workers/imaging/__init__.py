"""Fetching stacks for `geophysics.imaging`: the steps that the commands and the jobs share."""
