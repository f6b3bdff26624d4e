"""Shots and windows to measurements, on an executor."""
