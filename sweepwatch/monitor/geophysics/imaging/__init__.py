"""Pictures from travel times and stacks, and the design of sweeps and surveys."""
