"""The public library: it converts, calls `monitor.geophysics`, and labels the result."""
