"""Talking to the brokers and the schema registry: connections, names, routing and encoding."""
