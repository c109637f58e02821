"""`lanestitch inspect`: what a recording shows to be wrong with the instrument."""

import argparse
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from itertools import groupby
from typing import TYPE_CHECKING

from lanestitch.cli.inputs import add_input_options, input_options
from lanestitch.edges.text import one_line

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config
    from lanestitch.stream.records.findings import Finding

HELP = "list the bad clocks, knocked cameras and dark stretches that a file of fragments shows"
EXAMPLES = """
    lanestitch inspect fragments.jsonl.gz
    lanestitch inspect fragments.jsonl.gz --all   the healthy cameras too
    lanestitch inspect day.avro --json
"""
KAFKA = False

_STAGE_MEMORY = 32 << 20
_HEADINGS = ("fault", "x", "segment", "camera", "since (UTC)", "until", "clock", "along", "across", "")
_NOTES = {
    "offset": "Amounts are what a camera reports less what most cameras would. Trajectories are corrected for them.",
    "mismatch": "A mismatch: no offset within reach makes the camera's tracks fit those before it.",
    "inseparable": "* Speeds varied too little to tell the clock from a shift along the road: it may be either.",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", help="fragments, in any format that stitch reads")
    parser.add_argument("--all", action="store_true", help="list the healthy cameras too")
    parser.add_argument("--json", action="store_true", help="print one JSON object, which has every camera")
    add_input_options(parser)


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.files import open_recording
    from lanestitch.edges.files.io.progress import progress_bar
    from lanestitch.stream.pipeline import Pipeline
    from lanestitch.stream.records.public import Arrival, Fragment, Reason, Reject

    settings, fragments, refused = replace(config.stitching, smooth=False), 0, 0

    def count(results: Iterator[object]) -> int:
        return sum(isinstance(each, Reject) and each.reason is not Reason.FALSE_POSITIVE for each in results)

    with (
        open_recording(args.input, input_options(args, config)) as recording,
        progress_bar("inspecting", recording.fragments, " fragments", True) as advance,
    ):
        pipeline = Pipeline(settings, in_order=recording.in_order, memory=_STAGE_MEMORY)
        for roster in recording.rosters:
            count(pipeline.accept(Arrival(roster, args.input)))
        for arrival in recording:
            refused += count(pipeline.accept(arrival))
            fragments += isinstance(arrival.record, Fragment)
            advance(isinstance(arrival.record, Fragment))
        refused += count(pipeline.finish())
    findings = pipeline.findings()
    if args.json:
        faults, healthy = ([asdict(each) for each in findings if each.is_fault == wanted] for wanted in (True, False))
        report = {"units": settings.units, "fragments": fragments, "rejected": refused}
        print(json.dumps(report | {"faults": faults, "healthy": healthy}, indent=2))
    else:
        print("\n".join(_report(findings, "ft" if settings.units == "feet" else "m", args.all, refused)))
    return 0


def _report(findings: Sequence["Finding"], unit: str, everything: bool, refused: int) -> Iterator[str]:
    for (corridor, direction), group in groupby(findings, lambda each: (each.corridor, each.direction)):
        own = list(group)
        cameras = sum(each.kind in ("offset", "healthy", "unchecked") and each.until is None for each in own)
        faults, unchecked = sum(each.is_fault for each in own), sum(each.kind == "unchecked" for each in own)
        summary = f"{_counted(faults, 'fault')} among {_counted(cameras, 'camera')}"
        summary += f", of which {unchecked} had too little traffic to be checked" * bool(unchecked)
        yield f"{one_line(corridor)}, direction {direction}: {summary}"
        yield from _table([_row(each, unit) for each in own if everything or each.is_fault])
    shown = {"inseparable" for each in findings if each.kind == "offset" and not each.separable}
    yield from (note for name, note in _NOTES.items() if name in shown | {each.kind for each in findings})
    if not findings:
        yield "There is too little traffic to tell anything."
    if refused:
        yield f"{_counted(refused, 'record')} could not be used; stitch --rejects says why."


def _row(finding: "Finding", unit: str) -> tuple[str, ...]:
    place = f"{finding.begin:.0f} to {finding.end:.0f} {unit}"
    names = (one_line(name or "-") for name in (finding.segment, finding.camera))
    amounts = f"{finding.clock:+.2f} s", f"{finding.along:+.1f} {unit}", f"{finding.across:+.1f} {unit}"
    shown = (*amounts, "" if finding.separable else "*") if finding.kind in ("offset", "healthy") else ("",) * 4
    return finding.kind, place, *names, _time(finding.since), _time(finding.until), *shown


def _table(rows: list[tuple[str, ...]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(_HEADINGS, *rows, strict=True)]
    for row in [_HEADINGS, *rows] if rows else ():
        yield ("  " + "  ".join(map(str.ljust, row, widths))).rstrip()


def _time(time: float | None) -> str:
    return "-" if time is None else datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S")


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"
