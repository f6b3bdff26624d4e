"""What is given of every event's place and size, with None where it is not known."""

# With their units. `origin_s` is after the event's `time`.
SOURCE_NUMBERS = {
    **dict.fromkeys(("x_m", "y_m", "z_m", "x_sigma_m", "y_sigma_m", "z_sigma_m"), "m"),
    **dict.fromkeys(("well_distance_m", "well_distance_sigma_m"), "m"),
    **dict.fromkeys(("origin_s", "residual_s"), "s"),
    **dict.fromkeys(("phases", "magnitude", "magnitude_sigma", "relative_magnitude"), "1"),
    "corner_hz": "Hz",
    "pgv_m_s": "m/s",
}
SOURCE_WORDS = ("region", "location_quality", "nearest_well", "clipped")
SOURCE_KEYS = (*SOURCE_NUMBERS, *SOURCE_WORDS, "covariance_m2", "places_m", "picks")
