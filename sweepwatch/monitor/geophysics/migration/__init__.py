"""Time-lapse images from the reflections that a well records. See docs/methods/migration.md."""
