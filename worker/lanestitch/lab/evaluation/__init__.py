"""How good a set of trajectories is, with truth or without."""
