"""Fragments, trajectories and rejects in files: JSON Lines, JSON arrays, Avro containers, CSV and Parquet."""

from lanestitch.edges.files.documents.options import InputOptions
from lanestitch.edges.files.reading.recording import Recording, open_recording
from lanestitch.edges.files.reading.records import kind_of, read_arrivals, read_trajectories
from lanestitch.edges.files.writing.atomic import atomic_file, check_outputs
from lanestitch.edges.files.writing.writers import Writer, open_writer

__all__ = [
    "InputOptions",
    "Recording",
    "Writer",
    "atomic_file",
    "check_outputs",
    "kind_of",
    "open_recording",
    "open_writer",
    "read_arrivals",
    "read_trajectories",
]
