"""Everything above the drivers: from frames to published measurements."""
