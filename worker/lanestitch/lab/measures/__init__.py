"""What trajectories are stitched for: flow, density and speed, travel times and lane changes."""
