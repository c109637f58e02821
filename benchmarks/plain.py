"""What it takes merely to read and write a format, with the quickest library that lanestitch has for it."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import fastavro
import orjson
import pyarrow.csv
import pyarrow.parquet


def plain_seconds(source: Path, result: Path) -> float:
    """CPU seconds to read `source` and to write what `result` holds."""
    spare = result.with_stem("spare")
    copying = _seconds(lambda: copy(result, spare))
    spare.unlink()
    return _seconds(lambda: deque(_read(source), 0)) + copying - _seconds(lambda: deque(_read(result), 0))


def copy(source: Path, target: Path) -> None:
    parts = _read(source)
    with target.open("wb") as file:
        if source.suffix == ".jsonl":
            file.writelines(orjson.dumps(each) + b"\n" for each in parts)
        elif source.suffix == ".avro":
            with source.open("rb") as head:
                fastavro.writer(file, fastavro.reader(head).writer_schema, parts)
        else:
            opener = pyarrow.csv.CSVWriter if source.suffix == ".csv" else pyarrow.parquet.ParquetWriter
            with opener(file, (first := next(parts)).schema) as writer:
                deque(map(writer.write_batch, chain([first], parts)), 0)


def _read(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        if path.suffix == ".jsonl":
            yield from map(orjson.loads, file)
        elif path.suffix == ".avro":
            yield from fastavro.reader(file)
        elif path.suffix == ".csv":
            texts = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(("id", "continues"), pyarrow.string()))
            yield from pyarrow.csv.open_csv(file, pyarrow.csv.ReadOptions(use_threads=False), convert_options=texts)
        else:
            yield from pyarrow.parquet.ParquetFile(file).iter_batches(use_threads=False)


def _seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began
