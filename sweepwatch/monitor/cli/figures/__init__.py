"""The figures that commands draw. Matplotlib is imported only from here."""
