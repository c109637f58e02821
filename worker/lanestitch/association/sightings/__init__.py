"""Which of a tracker's samples are sightings of its vehicle. Only those are costed and smoothed."""
