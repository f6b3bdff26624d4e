"""Compiled inner loops, as functions of arrays, and the SciPy twins that stand in for them.

The numba code is in `source`, the twins are in `twins`, and `selection` chooses between the two.
"""

from sweepwatch.kernels.selection import status

__all__ = ["status"]
