"""Compile and check the kernels now, so that the first shot does not wait; say which are in use."""

from sweepwatch.kernels.selection import select, status

select(retry=True, warn=False)
found = status()
print(f"Kernels in use: {found['in_use']}" + (f" ({found['reason']})" if found["reason"] else ""))
