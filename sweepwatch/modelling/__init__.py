"""Full-wave modelling in two dimensions. It shares no code with the processing that it tests."""
