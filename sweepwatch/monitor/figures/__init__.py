"""Figures, for commands, reports and the dashboard. Matplotlib is imported only from here."""
