"""One truck, 50 by 8 ft, whose rear is at x = 100 + 90 t and y = 30, as each data set would give it."""

import numpy as np
import pandas as pd
import pytest

import lanestitch

M = 0.3048


def truck(rate):
    frame = np.arange(2 * rate)
    return frame, frame / rate, 100 + 90 * frame / rate


def ngsim(names, scale=1.0):
    frame, _, x = truck(10)
    sizes = [30 * scale, (x + 50) * scale, 0, 0, 50 * scale, 8 * scale]
    values = [7, frame, 20, 1113433135300 + 100 * frame, *sizes, 3, 90, 0, 3, *[0] * 10]
    return dict(zip(names.split(","), values, strict=False))


def highd(way):
    frame, _, x = truck(25)
    corner = {"x": M * (x if way == 1 else 200 - x - 50), "y": M * 26, "width": M * 50, "height": M * 8}
    return {"frame": frame, "id": 7, **corner, "xVelocity": 27 * way, "yVelocity": 0, "laneId": 2}


FRAME, T, X = truck(30)
NGSIM = "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_Length,v_Width,v_Class,v_Vel"
TABLES = {
    "NGSIM": ngsim(NGSIM),
    "NGSIM, abridged": ngsim("Veh_ID,Frame_ID,Tot_Frames,Epoch_ms,Local_X,Local_Y,Global_X,Global_Y,Veh_Len,Veh_Wid"),
    "NGSIM, spelled out": ngsim(NGSIM.replace("v_", "Vehicle ").replace("_", " ")),
    "NGSIM, turned into metres": ngsim(NGSIM, M),
    "NGSIM, with no header": ngsim(",".join("abcdefghijklmnopqr")),
    "NGSIM, of a street, with no header": ngsim(",".join("abcdefghijklmnopqrstuvwx")),
    "HIGH-SIM": {
        **{"Vehicle ID": 7, "Global Time": 30_000 + T, "Frame ID": FRAME, "Local X (ft)": 30, "Local Y (ft)": X + 25},
        **{"Width (ft)": 8, "Length (ft)": 50, "Lane Num": 2},
    },
    "highD": highd(1),
    "highD, leftwards": highd(-1),
    "exiD": {
        **{"recordingId": 4, "trackId": 7, "frame": truck(25)[0], "trackLifetime": 0, "heading": 0},
        **{"xCenter": M * (truck(25)[2] + 25), "yCenter": M * 30, "width": M * 8, "length": M * 50},
    },
    "TGSIM": {
        **{"ID": 7, "time": T, "xloc_kf": M * (X + 25), "yloc_kf": M * 30, "lane_kf": 2, "run_index": 1},
        **{"length_smoothed": M * 50, "width_smoothed": M * 8},
    },
    "SUMO": {
        **{"timestep_time": T, "vehicle_id": 7, "vehicle_lane": "e_0", "vehicle_x": M * (X + 50), "vehicle_y": M * 30},
        **{"vehicle_length": M * 50, "vehicle_width": M * 8},
    },
}


@pytest.mark.parametrize("units", ["feet", "metres"])
@pytest.mark.parametrize("name", TABLES)
def test_each_layout_gives_the_rear_in_the_runs_units(tmp_path, name, units):
    bare = "no header" in name
    pd.DataFrame(TABLES[name]).to_csv(path := tmp_path / "in.txt", index=False, header=not bare, sep=", "[bare])
    found, unit = lanestitch.read(path, units=units), M if units == "metres" else 1
    (seen,) = found
    assert f"read as {name.partition(',')[0]} " in repr(found)
    assert np.array([seen.x_position[0], seen.y_position[0], seen.length, seen.width]) / unit == pytest.approx(
        [100, 30, 50, 8]
    )
    assert seen.direction * np.polyfit(seen.timestamp - seen.timestamp[0], seen.x_position, 1)[0] == pytest.approx(
        90 * unit, 1e-4
    )


def test_three_names_are_not_ngsim_unless_a_flag_says_so():
    table = pd.DataFrame({"Vehicle_ID": 7, "time": T, "Local_X": X, "Local_Y": 30, "length": 50})
    (found,) = lanestitch.read(table)
    assert (found.x_position[0], found.y_position[0]) == (100, 30)
    (found,) = lanestitch.read(table.assign(Local_X=30, Local_Y=X + 50), layout="ngsim")
    assert (found.x_position[0], found.y_position[0]) == (100, 30)


def test_flags_outrank_a_layout():
    table = pd.DataFrame(TABLES["highD"])
    assert lanestitch.read(table, frame_rate=30)[0].timestamp[1] == 1 / 30
    plain = lanestitch.read(table, layout="none", frame_rate=25, units="metres")
    assert (plain[0].y_position[0], plain[0].length, plain.notes) == (M * 26, None, [])


def test_files_whose_frames_each_start_afresh_are_kept_apart(tmp_path):
    for path in (paths := [tmp_path / "01_tracks.csv", tmp_path / "02_tracks.csv"]):
        pd.DataFrame(TABLES["highD"]).to_csv(path, index=False)
    assert sorted(each.corridor for each in lanestitch.read(paths)) == ["01_tracks.csv", "02_tracks.csv"]
