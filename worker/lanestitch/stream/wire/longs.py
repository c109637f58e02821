"""Avro's longs, which are zigzag varints. A checkpoint has arrays of thousands, and numpy takes those whole."""

import operator
from collections.abc import Sequence

import numpy as np

from lanestitch.stream.wire.avro_reader import read_long

_MANY = 48
"""A loop is quicker than numpy for fewer."""
_WIDEST = 10
_SHIFTS = np.arange(0, 7 * _WIDEST, 7, dtype=np.uint64)


def read_longs(data: bytes, place: int, count: int) -> tuple[list[int], int]:
    if count < _MANY:
        numbers = []
        for _ in range(count):
            number, place = read_long(data, place)
            numbers.append(number)
        return numbers, place
    octets = np.frombuffer(data, np.uint8)[place : place + _WIDEST * count]
    lasts = np.flatnonzero(octets < 128)[:count]
    end = int(lasts[count - 1]) + 1
    firsts = np.concatenate(([0], lasts[:-1] + 1))
    shifts = _SHIFTS[np.arange(end) - firsts.repeat(lasts - firsts + 1)]
    bits = np.add.reduceat((octets[:end] & 127).astype(np.uint64) << shifts, firsts)
    return ((bits >> 1) ^ -(bits & 1)).view(np.int64).tolist(), place + end


def write_long(number: int) -> bytes:
    if not -(1 << 63) <= (number := operator.index(number)) < 1 << 63:
        raise OverflowError(f"{number} has more than 64 bits")
    bits, encoded = (number << 1) ^ (number >> 63), bytearray()
    while bits > 127:
        encoded.append(bits & 127 | 128)
        bits >>= 7
    encoded.append(bits)
    return bytes(encoded)


class _Longs(dict[int, bytes]):
    __missing__ = staticmethod(write_long)


LONGS = _Longs((number, write_long(number)) for number in range(-1024, 4096))
"""The bytes of any long."""


def write_longs(numbers: Sequence[int]) -> bytes:
    if len(numbers) < _MANY:
        return b"".join([LONGS[number] for number in numbers])
    signed = np.asarray(numbers, np.int64)
    bits = ((signed << 1) ^ (signed >> 63)).view(np.uint64)
    rests = bits[:, None] >> _SHIFTS[: int(bits.max()).bit_length() // 7 + 1]
    is_written = rests > 0
    is_written[:, 0] = True
    rests = rests[is_written]
    return bytes(rests.astype(np.uint8) | (rests > 127).view(np.uint8) << 7)
