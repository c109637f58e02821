"""One vehicle's motion, rebuilt from the samples of its fragments."""
