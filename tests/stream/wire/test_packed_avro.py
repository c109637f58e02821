"""fastavro is the oracle."""

import random

import pytest

from lanestitch.stream.records.pieces import PackedFragment
from lanestitch.stream.wire.internal import write
from lanestitch.stream.wire.pieces import decode_fragments, encode_fragments

SIZES = (0, 1, 63, 64, 255, 256, 8191, 8192)


def any_fragment(rng):
    def text():
        return rng.choice("aé車🚗") * rng.choice(SIZES)

    camera, kind = (rng.choice([None, text()]) for _ in range(2))
    *size, confidence = (rng.choice([None, rng.random()]) for _ in range(4))
    samples, late = rng.randbytes(rng.choice(SIZES)), rng.random() < 0.5
    return PackedFragment(text(), samples, -rng.random(), 1.7e9, text(), late, camera, *size, kind, confidence)


@pytest.mark.parametrize("count", [0, 1, 63, 64, 300])
def test_the_bytes_are_fastavros(count):
    rng = random.Random(count)
    fragments = [any_fragment(rng) for _ in range(count)]
    payload = write("packed_fragments", {"fragments": [fragment._asdict() for fragment in fragments]})
    assert encode_fragments(fragments) == payload
    assert decode_fragments(payload) == fragments
