"""The third stage: each vehicle's legs, held on a partition of its own until they are smoothed into a trajectory."""
