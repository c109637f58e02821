"""Find the samples at either end of a track that are another vehicle's.

A new track can start on a neighbour and jump to its own vehicle after a missed frame, and a dying one can jump away.
"""

import math

import numpy as np
from numpy.typing import NDArray

from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Floats

_LONGEST_STRAY = 1.5  # Seconds.
_BASE = 1.0  # Seconds of samples beyond a break that say where the vehicle was before it.
_LEAST_SAMPLES = 5
_LEAST_JUMP = 12.0  # Feet: less than the spacing of a queue.
_SPEED_DOUBT, _HARDEST = 4.0, 12.0  # In ft/s and ft/s².


@inner
def strike_strays(t: Floats, x: Floats, believed: NDArray[np.bool_]) -> None:
    """Clear `believed` for the samples before a jump near the start. Reversed arrays give those near the end."""
    for after in range(1, len(t) // 3 + 1):
        if abs(t[after - 1] - t[0]) > _LONGEST_STRAY:
            return
        step, next_step = t[after] - t[after - 1], t[after + 1] - t[after]
        # The next step's speed is a cheap first guess.
        guess = x[after] - step * (x[after + 1] - x[after]) / next_step
        if abs(x[after - 1] - guess) > _LEAST_JUMP and _is_jump(t, x, after):
            believed[:after] = False


@inner
def _is_jump(t: Floats, x: Floats, after: int) -> bool:
    """Whether no vehicle could have been at the sample before `after`, and then have moved as the next ones do."""
    count, sum_t, sum_tt, sum_x, sum_tx, sum_xx = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    while after + count < len(t) and (count < _LEAST_SAMPLES or abs(t[after + count] - t[after]) < _BASE):
        time, place = t[after + count] - t[after - 1], x[after + count] - x[after - 1]
        sum_t, sum_tt, sum_x = sum_t + time, sum_tt + time * time, sum_x + place
        sum_tx, sum_xx = sum_tx + time * place, sum_xx + place * place
        count += 1
    if count < _LEAST_SAMPLES:
        return False
    spread, together = sum_tt - sum_t * sum_t / count, sum_tx - sum_t * sum_x / count
    speed = together / spread
    noise = math.sqrt(max(sum_xx - sum_x * sum_x / count - speed * together, 0.0) / (count - 2))
    lag, span = abs(sum_t) / count, abs(t[after + count - 1] - t[after])
    room = _LEAST_JUMP + 3 * noise * (1 + lag / span) + lag * (_SPEED_DOUBT + _HARDEST * lag / 2)
    return bool(abs(sum_x - speed * sum_t) / count > room)
