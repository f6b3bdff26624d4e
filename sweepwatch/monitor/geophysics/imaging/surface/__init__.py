"""A two-dimensional reflection line on the surface, from shots to a migrated section."""
