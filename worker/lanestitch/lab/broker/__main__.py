"""Fetches Kafka's jars, and prints their class path."""

import sys

from lanestitch.lab.broker.jars import NoBroker, class_path

try:
    print(class_path())
except NoBroker as error:
    sys.exit(str(error))
