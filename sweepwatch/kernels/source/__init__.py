"""The kernels as numba compiles them. Imported only when the cache lacks their machine code.

Nothing here allocates, raises or checks an index: the modules one level up see to that.
"""
