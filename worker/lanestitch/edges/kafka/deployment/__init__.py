"""What one prefix holds: its topics, its checkpoints, and how far its workers have come."""
