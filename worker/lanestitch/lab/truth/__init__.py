"""What is known for certain about a recording, and its files."""
