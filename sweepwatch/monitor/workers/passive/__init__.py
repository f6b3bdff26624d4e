"""From frames between sweeps to measurements and a catalogue."""
