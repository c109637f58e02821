"""Fills the store from files. Fragments are stitched, which gives the findings, and the results if no file does."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from lanestitch.edges.files import InputOptions, Recording, open_recording, read_arrivals
from lanestitch.edges.files.documents.conversion import Interpreter
from lanestitch.edges.files.io.progress import progress_bar
from lanestitch.edges.files.reading.contents import contents
from lanestitch.lab.pictures.sources import Source
from lanestitch.lab.viewer.store import STAGE_MEMORY, Notice, Store, as_shown
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.account import Account
from lanestitch.stream.records.public import Arrival, BadRecord, Fragment, Reason, Reject, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.wire.encoding import decode_input

_TELL_EVERY = 1.0
_REASONS = {reason.value: reason for reason in Reason}


@contextlib.contextmanager
def opened(
    store: Store, paths: Sequence[str], options: InputOptions, settings: Settings
) -> Iterator[Callable[[], None]]:
    """Reads every file, so that a fault in one is known at once. Gives the slow rest, to call while the page is up."""
    sources = [Source(path, options, alone=len(paths) == 1) for path in paths]
    kinds = {source.kind for source in sources}
    with contextlib.ExitStack() as stack:
        with progress_bar("reading", None, " results") as advance:
            for source in sources:
                if source.kind == "rejects":
                    _add_rejects(store, source.path, options)
                for trajectory in source if source.kind == "trajectories" else ():
                    store.add(trajectory, "trajectory")
                    advance(1)
        if not (fragments := [source.path for source in sources if source.kind == "fragments"]):
            yield lambda: None
            return
        recording = stack.enter_context(open_recording(fragments, options))
        store.notices["work"] = [Notice("busy", "Loading the numeric kernels")]
        yield _Stitching(store, recording, settings, "trajectories" in kinds, "rejects" in kinds).run


class _Stitching:
    def __init__(
        self, store: Store, recording: Recording, settings: Settings, has_trajectories: bool, has_rejects: bool
    ) -> None:
        self._store, self._recording, self._account = store, recording, Account()
        self._has_trajectories, self._has_rejects = has_trajectories, has_rejects
        settings = replace(settings, smooth=False) if has_trajectories else settings
        self._pipeline = Pipeline(settings, in_order=recording.in_order, memory=STAGE_MEMORY)

    def run(self) -> None:
        store, recording, pipeline = self._store, self._recording, self._pipeline
        for roster in recording.rosters:
            self._take(pipeline.accept(Arrival(roster, recording.name)))
        next_word = time.monotonic() + _TELL_EVERY
        for count, arrival in enumerate(recording):
            if isinstance(arrival.record, Fragment):
                store.add(arrival.record, "fragment")
            self._take(pipeline.accept(arrival), arrival)
            if time.monotonic() > next_word:
                done = f"{min(count / recording.fragments, 1):.0%}" if recording.fragments else f"{count:,} records"
                store.notices["work"] = [Notice("busy", f"Going through the fragments: {done}")]
                store.show_findings(pipeline.findings())
                next_word = time.monotonic() + _TELL_EVERY
        self._take(pipeline.finish())
        store.show_findings(pipeline.findings())
        store.notices["work"] = [Notice("warning", as_shown(alarm))] if (alarm := self._account.alarm()) else []

    def _take(self, results: Iterable[Trajectory | Reject], arrival: Arrival | None = None) -> None:
        for result in results:
            self._account.add(result)
            if isinstance(result, Trajectory):
                if not self._has_trajectories:
                    self._store.add(result, "trajectory")
            elif not (self._has_rejects or self._is_held(result)):
                self._store.add_reject(result, fragment_of(result, arrival))

    def _is_held(self, reject: Reject) -> bool:
        """The trajectories in a file may be another program's, or made with other settings."""
        question = "SELECT 1 FROM members WHERE id = ?"
        return self._has_trajectories and bool(self._store.ask(question, as_shown(reject.fragment_id)))


def fragment_of(reject: Reject, arrival: Arrival | None = None) -> Fragment | None:
    try:
        record = decode_input(reject.payload)
    except BadRecord:  # Then it is refused as it arrives, with the file's own bytes.
        return arrival.record if arrival and isinstance(arrival.record, Fragment) else None
    return record if isinstance(record, Fragment) else None


def _add_rejects(store: Store, path: str, options: InputOptions) -> None:
    """Read as input, the file gives each fragment without its reason."""
    plain = InputOptions(units=options.units, coordinates="road")
    reasons = {
        where: (_REASONS.get(str(document.get("reason")), Reason.INVALID), str(document.get("detail", "")))
        for part in contents(path, plain, Interpreter(plain))
        if isinstance(part.holds, Iterator)
        for document, where, _ in part.holds
        if isinstance(document, dict)
    }
    for record, where, _ in read_arrivals(path, plain):
        reject = Reject(*reasons.get(where, (Reason.UNDECODABLE, str(record))), where, b"")
        store.add_reject(reject, record if isinstance(record, Fragment) else None)
