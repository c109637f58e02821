"""Committed records on their way out of Kafka."""
