"""Unattended seismic monitoring of CO₂ storage and injection sites.

The stable interfaces are the command line, the site file and the outputs. Modules are internal.
"""

__version__ = "0.1.0"
