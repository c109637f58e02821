"""How likely two tracks are to be one vehicle, and what a site teaches about that."""
