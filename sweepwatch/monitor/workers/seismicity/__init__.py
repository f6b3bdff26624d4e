"""From the wells' detections to the site's catalogue and its traffic light."""
