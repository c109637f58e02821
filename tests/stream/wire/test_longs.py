import pytest

from lanestitch.stream.wire.longs import LONGS, read_longs, write_longs

EDGES = [sign * (1 << bits) + step for bits in range(63) for sign in (1, -1) for step in (-1, 0)]


@pytest.mark.parametrize("numbers", [[0] * 100, [64] * 100, EDGES[:5], [*EDGES, -(1 << 63), (1 << 63) - 1]])
def test_an_array_is_its_longs_one_after_another(numbers):
    written = write_longs(numbers)
    assert written == b"".join(LONGS[number] for number in numbers)
    assert read_longs(b"\x80" + written + b"\x00\x80", 1, len(numbers)) == (numbers, 1 + len(written))


@pytest.mark.parametrize("count", [3, 100])
def test_one_that_is_cut_short_or_too_wide_is_refused(count):
    for damaged in b"\x80", b"\x80" * 10 + b"\x00":
        with pytest.raises((IndexError, ValueError)):
            read_longs(bytes(count - 1) + damaged, 0, count)
