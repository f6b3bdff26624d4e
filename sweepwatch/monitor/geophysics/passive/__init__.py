"""What the well and the rock do between sweeps."""
