import csv
import math
import time
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from confluent_kafka import Consumer, TopicPartition

from lanestitch.edges.files import InputOptions, read_arrivals
from lanestitch.lab.simulation import Scene, sightings, simulate
from lanestitch.lab.simulation.live import with_marks
from lanestitch.lab.truth.files import read_motion, read_truth
from lanestitch.stream.records.public import Finish, Fragment, ProgressMark, Roster
from lanestitch.stream.wire.encoding import decode_input


@pytest.mark.parametrize("name", ["f.jsonl.gz", "f.json", "f.avro", "f.csv"])
def test_the_files_hold_the_scene_that_the_flags_describe(lanestitch, name):
    flags = "--traffic queue --cut harsh --duration 10 --length 700 --lanes 1 --segments 2 --direction -1 --demand 2000"
    flags += " --ramps --rate 5 --corridor =ring --seed 3 --units metres"
    lanestitch("simulate", "-o", name, "--truth", "truth.csv", "--vehicles", "vehicles.csv.gz", *flags.split())
    road = {"length": 700, "lanes": 1, "segments": 2, "directions": (-1,), "ramps": True, "corridor": "=ring"}
    expected = simulate(
        Scene(traffic="queue", cut="harsh", duration=10, demand=2000, rate=5, seed=3, units="metres", **road)
    )

    def content(fragments):
        return {each.id: (each.corridor, each.segment, each.direction, list(each.x_position)) for each in fragments}

    arrivals = read_arrivals(name, InputOptions(units="metres"))
    assert content(arrival.record for arrival in arrivals) == content(expected.fragments) != {}
    assert list(read_truth("truth.csv").items()) == list(expected.truth.items())
    motion = read_motion("vehicles.csv.gz")
    assert motion.keys() == expected.motion.keys()
    assert all(np.array_equal(motion[name].x_position, each.x_position) for name, each in expected.motion.items())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--traffic jam", "--traffic must be one of free, queue, stop-and-go"),
        ("--rate 100", "--rate must be from 2 to 30"),
        ("--duration nan", "--duration must be more than 0"),
        ("--duration inf", "a file needs a --duration that ends"),
        ("--length 1e12", "--length must be"),
        ("--clock-spread -1", "--clock-spread must be from 0 to 10"),
        ("--fault clok=1", "--fault takes dark, clock=, along="),
        ("--fault clock=soon", "--fault needs a number for clock"),
        ("--fault clock=nan", "--fault must have a clock within"),
        ("--fault begin=5", "--fault must have a clock, along, across or dark"),
        ("--fault dark,every=60", "--fault must end before it comes back"),
        ("--fault clock=-2,over=1", "--fault must drift by at most"),
        ("--truth f.csv", "named for two outputs"),
        ("--truth truth.json", "must end in .csv"),
        ("--live", "not allowed with"),
    ],
)
def test_wrong_usage_is_named_and_writes_nothing(lanestitch, flags, message):
    assert message in lanestitch("simulate", "-o", "f.csv", *flags.split(), status=2).err
    assert not list(Path().iterdir())


def test_the_faults_that_the_flags_put_in_are_listed(lanestitch):
    flags = "--duration 20 --length 700 --cut clean --no-camera-names --faults faults.csv"
    flags += " --fault clock=1,begin=350,since=5 --fault dark,begin=100,end=200,until=2,every=15"
    lanestitch("simulate", "-o", "f.jsonl", *flags.split())
    with Path("faults.csv").open() as file:
        rows = [(r["camera"], float(r["since"]) % 100, float(r["clock"]), r["dark"]) for r in csv.DictReader(file)]
    assert rows == [("cam0", 0, 0, "0"), ("cam1", 0, 0, "0"), ("cam1", 5, 1, "0"), ("", 0, 0, "1"), ("", 15, 0, "1")]
    assert {arrival.record.camera for arrival in read_arrivals("f.jsonl")} == {None}


def test_the_marks_of_an_endless_scene_keep_their_promise():
    scene = Scene(traffic="stop-and-go", duration=math.inf, length=600, lanes=1, segments=2, parked=True, rate=2)
    records = list(islice(with_marks(scene, (each.fragment for each in sightings(scene))), 900))
    times = [due for due, _ in records]
    assert times == sorted(times)
    assert times[-1] - scene.start > 210  # Past the parked vehicle's second fragment.
    marks = [record for _, record in records if isinstance(record, ProgressMark)]
    fragments = [record for _, record in records if isinstance(record, Fragment)]
    for mark in marks:
        later = [f.timestamp[0] for f in fragments if f.segment == mark.segment and f.timestamp[-1] > mark.time]
        assert min(later, default=math.inf) >= mark.oldest_open
    assert np.median([mark.time - mark.oldest_open for mark in marks if mark.segment == "seg0"]) < 40


def test_live_traffic_reaches_kafka_at_the_pace_of_the_clock(lanestitch, broker, prefix):
    kafka = ["--kafka", broker.servers, "--prefix", prefix, "--set", "kafka.connect_timeout=60"]
    lanestitch("topics", "create", "--partitions", "1", *kafka)
    began = time.time()
    lanestitch("simulate", "--live", "--duration", "3", "--truth", "truth.csv", *kafka)

    consumer = Consumer({"bootstrap.servers": broker.servers, "group.id": prefix})
    consumer.assign([TopicPartition(f"{prefix}.fragments", 0, 0)])
    received = []
    while not (received and isinstance(received[-1][1], Finish)):
        message = consumer.poll(60)
        received.append((message.timestamp()[1] / 1000, decode_input(message.value())))
    consumer.close()
    assert received[0][1] == Roster("simulated", {1: ("seg0",)})
    assert received[-1][1].corridors == ("simulated",)
    assert any(isinstance(record, ProgressMark) for _, record in received)
    fragments = [(appended, record) for appended, record in received if isinstance(record, Fragment)]
    assert [fragment.id for _, fragment in fragments] == list(read_truth("truth.csv"))
    assert all(began - 1 < fragment.timestamp[-1] < appended + 0.5 for appended, fragment in fragments)
