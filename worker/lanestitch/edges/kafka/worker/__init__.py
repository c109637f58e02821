"""The service: it owns partitions, restores their tasks and commits their work."""
