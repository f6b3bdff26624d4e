"""An earth, a vibrator, and servers that speak the real protocols."""
