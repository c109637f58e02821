import json
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from lanestitch.edges.roads.lanes import lane_centres
from lanestitch.lab.pictures.points import SAMPLE, thinned

START = 1_700_000_000


@pytest.fixture
def plot(lanestitch, monkeypatch):
    """Runs the command, and gives the figure that it saved."""
    saved, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *args, **more: (saved.append(self), save(self, *args, **more)))

    def run(*arguments, output="picture.png"):
        lanestitch("plot", *arguments, "-o", output)
        return saved.pop()

    return run


def track(name, y=6.0, speed=50.0, **others):
    time = np.arange(0, 10.1, 0.5)
    samples = {"timestamp": START + time, "x_position": speed * time, "y_position": y + 0 * time}
    return {"id": name, **{field: values.tolist() for field, values in samples.items()}, **others}


def write(name, *tracks):
    Path(name).write_text("".join(json.dumps(each) + "\n" for each in tracks))
    return name


def points(*lines):
    everything = np.concatenate([line.get_xydata() for line in lines])
    return everything[~np.isnan(everything).any(axis=1)]


def lane_titles(figure):
    return [text.get_text() for panel in figure.axes for text in panel.texts]


def test_files_stand_side_by_side_by_direction_and_lane(plot, recording):
    figure = plot(recording.fragments, recording.trajectories)
    counts = [len(Path(file).read_text().splitlines()) for file in (recording.fragments, recording.trajectories)]
    titles = [panel.get_title("left") for panel in figure.axes[:2]]
    assert titles == [f"in.jsonl: {counts[0]} fragments", f"out.jsonl: {counts[1]} trajectories"]
    rows = [f"direction {direction}, lane {lane}" for direction in ("+1", "-1") for lane in (1, 2)]
    assert [title.partition(" (")[0] for title in lane_titles(figure)[::2]] == rows
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


def test_imputed_stretches_and_lane_changes_are_marked(plot):
    changer = track("a", fragment_ids=["f"], imputed=[5 <= number <= 7 for number in range(21)])
    changer["y_position"][15:] = [18.0] * 6
    figure = plot(write("out.jsonl", changer))
    first, second = ({line.get_label().partition(":")[0]: line for line in panel.lines} for panel in figure.axes)
    assert points(first["imputed"]).tolist() == [[time, 50 * time] for time in (2, 2.5, 3, 3.5, 4)]
    assert "imputed" not in second
    assert points(first["changes lane"]).tolist() == points(second["changes lane"]).tolist() == [[7.5, 375]]
    assert len(figure.legends[0].texts) == 2


def test_colours_follow_the_vehicle_or_the_speed(plot):
    file = write("in.jsonl", track("slow", speed=5), track("fast", speed=100), track("as fast", speed=100))
    assert len({line.get_color() for line in plot(file).axes[0].lines}) == 3
    panel, scale = plot(file, "--colour", "speed", "--units", "metres", "--coordinates", "road").axes
    red, blue = panel.lines
    assert (points(red)[:, 1].max(), points(blue)[:, 1].max()) == (50, 1000)
    assert red.get_color()[0] > red.get_color()[2]
    assert blue.get_color()[0] < blue.get_color()[2]
    assert (scale.get_ylabel(), scale.get_ylim()) == ("speed (m/s)", (0, 100))


@pytest.mark.parametrize(
    "times", [("+2", "+8"), (START + 2, START + 8), ("2023-11-14T22:13:22", "2023-11-14T23:13:28+01:00")]
)
def test_a_range_of_time_and_distance(plot, times):
    file = write("in.jsonl", track("a"), track("b", y=18), track("c", corridor="other"), track("d", speed=-5))
    chosen = ["--corridor", "default", "--direction", "1", "--lane", "2", "--x-from", "150", "--x-to", "900"]
    [panel] = plot(file, "--from", times[0], "--to", times[1], *chosen).axes
    assert points(*panel.lines)[[0, -1]].tolist() == [[3, 150], [8, 400]]
    assert panel.get_xlabel() == "seconds after 2023-11-14 22:13:20 UTC"
    assert (panel.get_title("left"), lane_titles(panel.figure)) == (
        "in.jsonl: 1 fragment",
        ["direction +1, lane 2 (y ≈ 18 ft)"],
    )


def test_users_text_stays_text(plot):
    figure = plot(write(r"$\oops{$.jsonl", track("a", corridor="$x^$ <b>\n" + "long " * 50)), output="picture.svg")
    assert figure.axes[0].get_title("left").startswith(r"$\oops{$.jsonl")
    assert lane_titles(figure)[0].startswith(r"$x^$ <b>\nlong")
    assert len(lane_titles(figure)[0]) < 80
    assert "<b>" not in Path("picture.svg").read_text()


def test_input_flags_describe_the_user_s_file_and_not_ours(lanestitch, plot):
    rows = [f"car 1;{1000 * second};{50 * second},5;6" for second in range(10)]
    Path("mine.csv").write_text("\n".join(["who;clock;x;y", *rows]))
    flags = ["--columns", "id=who,timestamp=clock", "--time-unit", "ms"]
    lanestitch("stitch", "mine.csv", "-o", "ours.csv", *flags)
    for panel in plot("mine.csv", "ours.csv", *flags, output="picture.pdf").axes:
        assert points(*panel.lines)[-1] == pytest.approx([9, 450.5], abs=0.1)


def test_bad_records_and_samples_cost_only_themselves(lanestitch):
    holed = track("holed")
    holed["x_position"][3], holed["y_position"][4] = None, 1e300
    write(
        "in.jsonl", holed, track("dot", timestamp=[START], x_position=[1], y_position=[6]), track("bad", x_position="?")
    )
    assert "cannot be drawn: 1, such as in.jsonl:3" in lanestitch("plot", "in.jsonl", "-o", "picture.png").err
    assert Path("picture.png").exists()


def test_the_run_charts(plot, recording):
    size, time = plot(recording.fragments, "--run").axes
    fragments = len(Path(recording.fragments).read_text().splitlines())
    assert [line.get_label() for line in size.lines] == ["edges", "nodes"]
    assert all(line.get_xdata()[-1] == fragments and max(line.get_ydata()) > 50 for line in size.lines)
    assert len(time.lines) == 5
    for seconds in (line.get_ydata() for line in time.lines):
        assert seconds[0] == 0 < seconds[-1]
        assert (np.diff(seconds) >= 0).all()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("in.jsonl --from 60 --to 120", 1, "from time 1700000000 (+0) to +10 and from x 0 to 500"),
        ("in.jsonl --corridor i24", 1, "'default' +1"),
        ("in.jsonl --lane 3", 1, "there is no lane 3"),
        ("empty.jsonl", 1, "no samples"),
        ("empty.jsonl --run", 1, "no fragments"),
        ("in.jsonl --from +5 --to +1", 2, "--from must be before --to"),
        ("in.jsonl --x-from 5 --x-to 1", 2, "--x-from must be less"),
        ("in.jsonl --from noon", 2, "Unix seconds"),
        ("- --from +5", 2, "needs a file"),
        ("in.jsonl --run --lane 1", 2, "none of the flags"),
        ("in.jsonl in.jsonl --run", 2, "one file"),
        ("in.jsonl -o picture.bmp", 2, ".png, .svg or .pdf"),
    ],
)
def test_what_cannot_be_drawn_is_explained(lanestitch, flags, status, message):
    write("in.jsonl", track("a"))
    write("empty.jsonl")
    assert message in lanestitch("plot", "-o", "picture.png", *flags.split(), status=status).err
    assert {file.name for file in Path().iterdir()} == {"in.jsonl", "empty.jsonl"}


def test_without_matplotlib_it_says_how_to_get_it(lanestitch, recording, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in lanestitch("plot", recording.fragments, "-o", "picture.png", status=1).err


@pytest.mark.parametrize("feet_per_unit", [1, 1 / 0.3048])
def test_lanes_are_found_wherever_y_begins(feet_per_unit):
    rng = np.random.default_rng(0)
    y = rng.choice([-3040, -3028, -3016], 20_000, p=[0.6, 0.3, 0.1]) + rng.normal(0, 1.5, 20_000)
    centres = lane_centres(np.append(y, [1e7, -2900]) / feet_per_unit, feet_per_unit)
    assert centres * feet_per_unit == pytest.approx([-3040, -3028, -3016], abs=1)


def test_thinning_keeps_the_ends_of_tracks_and_of_imputed_stretches():
    samples = np.zeros(2000, SAMPLE)
    samples["time"], samples["x"] = np.arange(2000) % 1000 / 100, np.arange(2000)
    samples["track"][1000:], samples["imputed"][123:456] = 1, True
    assert thinned(samples, 5.0)["x"].tolist() == [0, 122, 123, 455, 456, 500, 999, 1000, 1500, 1999]
