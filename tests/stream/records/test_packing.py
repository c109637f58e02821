import numpy as np
import pytest

from lanestitch.stream.records.packing import pack, unpack
from lanestitch.stream.records.public import Fragment


def packed(t, x, y):
    return pack(Fragment("a", t, x, y, 1), 1000)[0]


@pytest.mark.parametrize("seed", range(30))
def test_samples_come_back_to_a_microsecond_and_a_ten_thousandth(seed):
    rng = np.random.default_rng(seed)
    count, reach = rng.integers(1, 200), 10.0 ** rng.integers(0, 10)
    t = np.round(rng.uniform(-8e9, 8e9) + np.cumsum(rng.uniform(0.01, 100, count)), rng.integers(2, 7))
    x, y = (np.round(rng.uniform(-reach, reach, count), rng.integers(0, 5)) for _ in range(2))
    samples, sizes = unpack(packed(t, x, y) * 2, 1.0, 1.0)
    assert sizes.tolist() == [count, count]
    np.testing.assert_allclose(samples[0], np.tile(t, 2), rtol=0, atol=1e-6)
    np.testing.assert_array_equal(samples[1:], np.tile([x, y], 2))


def test_golden_bytes():
    golden = bytes.fromhex("06 8080f28183898506 c09a0c 02 00 c09a0c 8827 32 02 bfa907 02 00 00")
    assert packed([1_700_000_000.0, 1_700_000_000.1, 1_700_000_000.2], [10.0, 16.25, 22.75], [-6.0] * 3) == golden


def test_bytes_cut_anywhere_are_refused():
    whole = packed([0.0, 0.1, 0.2], [10.0, 16.25, 22.75], [6.0, 6.1, 6.0])
    for length in range(1, len(whole)):
        with pytest.raises(ValueError, match="corrupt"):
            unpack(whole[:length], 1.0, 1.0)
