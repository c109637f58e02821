"""Real Kafka for the demo and the tests. `python -m lanestitch.lab.broker` fetches its jars ahead of time."""
