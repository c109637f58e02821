from lanestitch.edges.kafka.clients.reader import reading


def messages_in(deployment, topic):
    """All that is committed."""
    places = [(topic, number) for number in range(deployment.config.kafka.partitions)]
    ends = deployment.cluster.ends(places)
    with reading(deployment.cluster) as reader:
        reader.start_at(deployment.cluster.starts(places))
        while not reader.has_reached(ends):
            if (message := reader.read()) is not None:
                yield message
