"""Records into files that are there whole or not at all."""
