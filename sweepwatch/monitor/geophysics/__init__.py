"""Arrays in, arrays out. No I/O, clock or settings."""
