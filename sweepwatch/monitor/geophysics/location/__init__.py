"""Where and how large an event is. `sources.measure_source` takes the steps."""
