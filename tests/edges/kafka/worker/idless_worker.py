"""A worker whose broker has no topic ids until the file UPGRADED exists. It then counts its looks in LOOKS."""

import sys
from pathlib import Path

from lanestitch.cli.main import main
from lanestitch.edges.kafka.clients.cluster import Cluster

if __name__ == "__main__":
    upgraded, looks, real = Path(sys.argv[1]), Path(sys.argv[2]), Cluster.topics

    def topics(self, names):
        if not upgraded.exists():
            return {name: topic._replace(id="A" * 22) for name, topic in real(self, names).items()}
        with looks.open("a") as file:
            file.write(".")
        return real(self, names)

    Cluster.topics = topics
    sys.exit(main(sys.argv[3:]))
