"""What a running program says of itself: logs, metrics and probes."""
