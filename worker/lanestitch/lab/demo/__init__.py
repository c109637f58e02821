"""A simulated scene, run through real workers and scored."""
