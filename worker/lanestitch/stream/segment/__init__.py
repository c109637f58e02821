"""The first stage: fragments in, pieces out, for each direction of each segment."""
