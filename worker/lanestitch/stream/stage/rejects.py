"""Make rejects that can be replayed."""

from lanestitch.stream.records.checks import MAX_NAME
from lanestitch.stream.records.pieces import PackedFragment
from lanestitch.stream.records.public import Arrival, BadRecord, Fragment, ProgressMark, Reason, Reject
from lanestitch.stream.wire.encoding import encode


def reject_arrival(arrival: Arrival, fault: BadRecord) -> Reject:
    record, payload = arrival.record, arrival.payload
    if payload is None:
        try:
            payload = b"" if isinstance(record, BadRecord) else encode(record)
        except (TypeError, ValueError, OverflowError, AttributeError):
            payload = repr(record).encode(errors="backslashreplace")  # Avro cannot hold it: that is why it is here.
    name = record.id if isinstance(record, Fragment) else fault.fragment_id
    place = (record.corridor, record.segment) if isinstance(record, Fragment | ProgressMark) else (None, None)
    return Reject(fault.reason, str(fault), arrival.source, payload, *map(_label, (name, *place)))


def reject_false_positive(fragment: PackedFragment, corridor: str, direction: int, segment: str) -> Reject:
    detail = f"it lasts {fragment.end - fragment.start:.1f} s and links to no vehicle"
    return _reject_packed(Reason.FALSE_POSITIVE, detail, fragment, corridor, direction, segment)


def reject_unstitched(
    fragment: PackedFragment, corridor: str, direction: int, segment: str, fault: Exception
) -> Reject:
    return _reject_packed(Reason.INVALID, unforeseen(fault), fragment, corridor, direction, segment)


def unforeseen(fault: Exception) -> str:
    return f"lanestitch failed on it or on a fragment near it ({type(fault).__name__}: {fault!s:.200})"


def _reject_packed(
    reason: Reason, detail: str, fragment: PackedFragment, corridor: str, direction: int, segment: str
) -> Reject:
    payload = encode(fragment.unpacked(corridor, direction, segment))
    return Reject(reason, detail, fragment.source, payload, fragment.id, corridor, segment)


def _label(name: object) -> str | None:
    """A name from a bad record may itself be what is bad."""
    return None if name is None else str(name)[:MAX_NAME].encode(errors="replace").decode()
