"""`lanestitch simulate`: traffic as cameras would report it, with the truth."""

import argparse
import math
import sys
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

from lanestitch.errors import SettingsError

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config
    from lanestitch.lab.simulation import Scene
    from lanestitch.stream.records.public import Fragment

HELP = "simulate traffic, and cut it into the fragments that cameras would report"
EXAMPLES = """
    lanestitch simulate -o fragments.jsonl --truth truth.csv --vehicles vehicles.csv.gz
    lanestitch simulate -o jam.avro --traffic stop-and-go --cut harsh --duration 600 --seed 7
    lanestitch simulate -o mile.csv --length 5280 --segments 3 --direction both --rate 25
    lanestitch simulate -o ill.jsonl --fault clock=1,begin=1200,since=60 --fault dark,begin=400,end=900 --faults ill.csv
    lanestitch simulate --live --kafka broker:9092
"""
KAFKA = True

_DIRECTIONS = {"1": (1,), "-1": (-1,), "both": (1, -1)}
_SCENE_FLAGS = (
    "traffic",
    "cut",
    "duration",
    "length",
    "lanes",
    "segments",
    "demand",
    "ramps",
    "rate",
    "corridor",
    "seed",
    "clock_spread",
    "offset_spread",
    "coasting",
    "stubs",
    "cabs",
    "frozen",
    "tiny",
    "camera_names",
)


def configure(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("-o", "--output", metavar="OUT", help="the fragments: .jsonl, .json, .avro or .csv; - is a pipe")
    where.add_argument("--live", action="store_true", help="publish to Kafka in real time, with progress marks")
    parser.add_argument("--truth", metavar="FILE", help="write each fragment's vehicle to this CSV file")
    parser.add_argument("--vehicles", metavar="FILE", help="write each vehicle's true motion to this CSV file")
    parser.add_argument("--faults", metavar="FILE", help="write each camera's errors and the dark spells to this CSV")
    add = parser.add_argument_group("scene", "The same flags always give the same fragments.").add_argument
    add("--traffic", metavar="KIND", help="free (the default), queue or stop-and-go")
    add("--cut", metavar="KIND", help="the cameras' faults: clean, field (the default), patchy or harsh")
    add("--duration", metavar="SECONDS", type=float, help="(default: 120; with --live, no end)")
    add("--length", metavar="FEET", type=float, help="of the road, whatever the units (default: 2000)")
    add("--lanes", metavar="N", type=int, help="in each direction (default: 3)")
    add("--segments", metavar="N", type=int, help="(default: 1)")
    add("--direction", choices=tuple(_DIRECTIONS), default="1", help="(default: 1)")
    add("--demand", metavar="N", type=float, help="vehicles an hour in each lane (default: what suits the traffic)")
    add("--ramps", action="store_true", help="add an on-ramp and an off-ramp, joined by a weaving lane")
    add("--rate", metavar="HZ", type=float, help="samples a second, from 2 to 30 (default: 10)")
    add("--corridor", metavar="NAME", help="(default: default; with --live, simulated)")
    add("--seed", metavar="N", type=int, help="(default: 0)")
    add = parser.add_argument_group("faults", "They change neither the traffic nor the cut.").add_argument
    add(
        "--fault",
        metavar="KEY=N,...",
        action="append",
        default=[],
        help="what: dark, clock=SECONDS, along=FEET, across=FEET; where: begin=FEET, end=FEET; when, in seconds: "
        "since=, until=, every= (it comes back), over= (it grows). May be repeated",
    )
    add("--clock-spread", metavar="SECONDS", type=float, help="of the error of each camera's own clock")
    add("--offset-spread", metavar="FEET", type=float, help="of each camera's own offset along the road")
    add("--coasting", metavar="SECONDS", type=float, help="for which a lost vehicle is still reported")
    add("--stubs", metavar="SHARE", type=float, help="of tracks that begin as a few brief, poor ones")
    add("--cabs", metavar="SHARE", type=float, help="of trucks' tracks whose cab is also tracked apart")
    add("--frozen", metavar="SHARE", type=float, help="of tracks that leave a box behind")
    add("--tiny", metavar="SHARE", type=float, help="of tracks that come with a box of a foot or two")
    add("--no-camera-names", dest="camera_names", action="store_false", help="fragments name no camera")


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.files import check_outputs, open_writer
    from lanestitch.edges.files.io.progress import progress_bar
    from lanestitch.lab.simulation.files import fragments_of

    scene = _scene(args, config)
    if scene.duration == math.inf and (args.output or args.truth or args.vehicles or args.faults):
        raise SettingsError("a file needs a --duration that ends")
    check_outputs([args.output, args.truth, args.vehicles, args.faults], [args.config])
    with fragments_of(scene, args.truth, args.vehicles, args.faults) as fragments:
        if args.live:
            _publish(scene, fragments, config)
            return 0
        count, shown = 0, args.output != "-" or not sys.stdout.isatty()
        with (
            open_writer(args.output, "fragments") as output,
            progress_bar("simulating", None, " fragments", shown) as advance,
        ):
            for fragment in fragments:
                output.write(fragment)
                count += 1
                advance(1)
    print(f"simulated {count:,} fragments", file=sys.stderr)
    return 0


def _publish(scene: "Scene", fragments: Iterable["Fragment"], config: "Config") -> None:
    from lanestitch.edges.kafka.producing.producer import Producer
    from lanestitch.lab.simulation.live import publish

    with Producer(config=config) as producer:
        print(f"publishing the corridor {scene.corridor!r} in real time", file=sys.stderr)
        publish(scene, fragments, producer)


def _scene(args: argparse.Namespace, config: "Config") -> "Scene":
    from lanestitch.lab.simulation import Fault, Scene

    given = {name: value for name in _SCENE_FLAGS if (value := getattr(args, name)) is not None}
    if args.live:
        # A corridor of its own, since its roster would replace that of real cameras on the same topics.
        given = {"start": math.floor(time.time()), "duration": math.inf, "corridor": "simulated"} | given
    try:
        faults = tuple(map(Fault.parse, args.fault))
        return Scene(directions=_DIRECTIONS[args.direction], faults=faults, units=config.stitching.units, **given)
    except SettingsError as error:
        name, _, problem = str(error).partition(" ")
        raise SettingsError(f"--{name.replace('_', '-')} {problem}") from None
