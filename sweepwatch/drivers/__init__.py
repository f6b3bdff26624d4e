"""Devices and files in, frames out."""
