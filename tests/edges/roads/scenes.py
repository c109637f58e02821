"""Traffic on three lanes each way, as a table, and ways to lay it on a map."""

import numpy as np

START = 1_700_000_000.0


def highway(vehicles=24, length=1500.0, seed=0):
    """Each vehicle is seen by three cameras, and one in six changes lane. Vehicle n has the ids 10n to 10n + 2."""
    chance, parts = np.random.default_rng(seed), []
    for vehicle in range(1, vehicles + 1):
        lane, way = vehicle % 3, 1 if vehicle % 4 else -1
        t = np.arange(0, length / (speed := 80.0 + 8 * lane), 0.1)
        x = speed * t if way == 1 else length - speed * t
        y = way * (-20 - 12 * (lane + (vehicle % 6 == 0) * np.clip((t - 6) / 4, 0, 1)))
        camera, within = np.divmod(speed * t, length / 3)
        noise = chance.normal(0, 0.2, (2, len(t)))
        rows = np.stack((10 * vehicle + camera, START + 4 * vehicle + t, x + noise[0], y + noise[1]))
        parts.append(rows[:, within > 40])
    name, t, x, y = np.concatenate(parts, axis=1)
    return {"id": name.astype(int), "timestamp": t, "x": x, "y": y}


def on_map(table, degrees=0.0, radius=None):
    if radius is None:
        points = table["x"] + 1j * table["y"]
    else:
        points = 1j * radius - 1j * (radius - table["y"]) * np.exp(1j * table["x"] / radius)
    points = points * np.exp(1j * np.radians(degrees)) + (52_000 - 8_000j)
    return table | {"x": points.real, "y": points.imag}


def in_degrees(table):
    """At 36° north a degree of longitude is 90,164 m, and one of latitude 110,959 m."""
    others = {name: values for name, values in table.items() if name not in "xy"}
    return others | {
        "lon": -86.6 + (table["x"] - 52_000) * 0.3048 / 90_164,
        "lat": 36 + (table["y"] + 8_000) * 0.3048 / 110_959,
    }


def vehicles(result):
    return sorted(sorted(map(int, each.fragment_ids)) for each in result)


WHOLE = [[10 * vehicle + camera for camera in range(3)] for vehicle in range(1, 25)]
