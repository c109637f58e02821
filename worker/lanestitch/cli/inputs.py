"""The flags that describe an input file, for every command that reads one."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config
    from lanestitch.edges.files import InputOptions

_DECIMAL_MARKS = {"point": ".", "comma": ","}


def add_input_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("input files", "For what a file does not say itself.")
    group.add_argument(
        "--columns",
        metavar="FIELD=NAME,...",
        type=_columns,
        action="extend",
        help="the file's names, or column numbers, for id, timestamp, x, y and other fields; FIELD= leaves one out",
    )
    group.add_argument("--time-unit", choices=("s", "ms", "us", "ns", "hhmmss", "hhmmssfff"), help="of numbers")
    group.add_argument("--frame-rate", metavar="HZ", type=float, help="take a table's times from its frame numbers")
    group.add_argument("--decimal", choices=tuple(_DECIMAL_MARKS), help="a table's decimal mark")
    group.add_argument("--encoding", metavar="NAME", help="of text that is neither UTF-8 nor UTF-16, such as cp1251")
    group.add_argument("--layout", metavar="NAME", help="ngsim, high-sim, highd, exid, tgsim, sumo or none")
    group.add_argument("--centreline", "--centerline", metavar="FILE", help="the road's line, as GeoJSON or CSV")
    group.add_argument(
        "--coordinates",
        choices=("road", "map"),
        help="road: x runs along the road, and nothing is checked; map: find the road's axis",
    )


def input_options(args: argparse.Namespace, config: "Config") -> "InputOptions":
    from lanestitch.edges.files import InputOptions

    return InputOptions(
        columns=dict(args.columns or ()),
        time_unit=args.time_unit,
        frame_rate=args.frame_rate,
        encoding=args.encoding,
        decimal=_DECIMAL_MARKS.get(args.decimal),
        units=config.stitching.units,
        layout=args.layout and args.layout.lower(),
        coordinates=args.coordinates,
        centreline=args.centreline,
    )


def _columns(text: str) -> list[tuple[str, str]]:
    """A piece with no `=` is the rest of a name that holds a comma."""
    pairs: list[tuple[str, str]] = []
    for piece in text.split(","):
        field, equals, name = piece.partition("=")
        if equals:
            pairs.append((field.strip(), name))
        elif pairs:
            pairs[-1] = (pairs[-1][0], f"{pairs[-1][1]},{piece}")
        else:
            raise argparse.ArgumentTypeError("expected FIELD=NAME, as in id=track,timestamp=seconds")
    return [(field, name.strip()) for field, name in pairs]
