"""A task's state as keyed entries, and the scratch files that keep it out of memory."""
