from lanestitch.edges.kafka.clients.reader import reading
from lanestitch.edges.kafka.deployment.progress import places_in


def messages_in(deployment, topic):
    """All that is committed."""
    places = places_in(deployment.cluster, topic)
    ends = deployment.cluster.ends(places)
    with reading(deployment.cluster) as reader:
        reader.start_at(deployment.cluster.starts(places))
        while not reader.has_reached(ends):
            if (message := reader.read()) is not None:
                yield message
