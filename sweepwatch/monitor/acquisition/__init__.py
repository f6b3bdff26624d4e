"""Firing sweeps safely and getting them onto disk."""
