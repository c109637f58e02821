"""Find each camera's errors of clock and position from the traffic, so that tracks are linked and smoothed without."""
