import pytest
from prometheus_client import generate_latest

from lanestitch.edges.telemetry.metrics import MAX_SERIES, OTHER, Metrics
from lanestitch.stream.records.findings import Finding
from lanestitch.stream.records.public import Reason, Reject
from lanestitch.stream.stage.status import FeedStatus, Status
from tests.edges.telemetry.scrape import promtool, samples, total


@pytest.fixture
def metrics():
    return Metrics(clock=lambda: 1000.0)


def scrape(metrics):
    return generate_latest(metrics.registry).decode()


def status(segment="a", **values):
    return Status("i24", 1, segment, **{"watermark": 990.0} | values)


def reject(segment):
    return Reject(Reason.INVALID, "why", "source", b"", "id", "i24", segment)


def test_counters_go_on_across_a_restore(metrics):
    for fragments in 5, 8:
        metrics.observe("segment", 0, [status(fragments=fragments)], {"add_node": fragments / 2}, 0)
    metrics.restored("segment", 0, 0.3)
    metrics.observe("segment", 0, [status(fragments=10)], {"add_node": 1.0}, 0)
    text = scrape(metrics)
    assert total(text, "lanestitch_fragments_total", corridor="i24", direction="1", segment="a") == 18
    assert total(text, "lanestitch_step_seconds_total", step="add_node") == 5
    restores = samples(text, "lanestitch_restore_seconds_bucket", stage="segment")
    buckets = {one.labels["le"]: one.value for one in restores}
    assert (buckets["0.25"], buckets["0.5"], buckets["+Inf"]) == (0, 1, 1)


def test_findings_are_series_while_they_last_and_faults_keep_their_names(metrics):
    healthy = [Finding("i24", 1, "healthy", x, x + 1, 5.0, None, "a", f"c{x}", along=-1.0) for x in range(300)]
    faults = [
        Finding("i24", 1, "offset", 900.0, 1300.0, 7.0, None, "a", None, clock=-2.0),
        Finding("i24", 1, "offset", 0.0, 300.0, 6.0, 8.0, "a", "mended", clock=1.0),
        Finding("i24", 1, "dark", 2000.0, 2600.0, 9.0),
    ]
    metrics.observe("corridor", 0, [status(None, findings=(*healthy, *faults))], {}, 0)
    text = scrape(metrics)
    since = {
        (one.labels["camera"], one.labels["kind"]): one.value for one in samples(text, "lanestitch_fault_since_seconds")
    }
    assert since == {("near 1100", "offset"): 7, ("near 2300", "dark"): 9}
    assert total(text, "lanestitch_camera_clock_error_seconds", camera="near 1100") == -2
    assert total(text, "lanestitch_dark_length") == 600
    assert len(samples(text, "lanestitch_camera_error_along")) == MAX_SERIES + 1
    assert total(text, "lanestitch_camera_error_along", camera=OTHER) == -1


def test_pieces_are_not_counted_as_fragments_again(metrics):
    metrics.observe("corridor", 0, [status(None, fragments=4, links=3)], {}, 0)
    assert total(scrape(metrics), "lanestitch_fragments_total") == 0
    assert total(scrape(metrics), "lanestitch_links_total", stage="corridor") == 3


def test_the_series_of_a_revoked_partition_go(metrics):
    for stage, partition in ("segment", 0), ("segment", 1), ("corridor", 1):
        metrics.observe(stage, partition, [status()], {"admit": 1.0}, 7)
        metrics.committed(stage, partition, 0.01, [reject("a")], 100)
    assert 'partition="1",segment="a",stage="segment"' in scrape(metrics)
    metrics.revoked("segment", 1)
    text = scrape(metrics)
    assert [line for line in text.splitlines() if 'partition="1"' in line and 'stage="segment"' in line] == []
    assert total(text, "lanestitch_consumer_lag_records") == 14
    assert total(text, "lanestitch_partitions", stage="segment") == 1
    assert total(text, "lanestitch_rejects_total", reason="invalid") == 3


def test_every_reason_is_there_before_its_first_reject(metrics):
    assert {one.labels["reason"] for one in samples(scrape(metrics), "lanestitch_rejects_total")} == set(Reason)


def test_the_delay_grows_while_the_worker_is_stuck_and_an_idle_segment_has_none():
    now = 1000.0
    metrics = Metrics(clock=lambda: now)
    metrics.observe("segment", 0, [status("a"), status("b", idle=True), status("c", watermark=None)], {}, None)
    now += 50
    delays = samples(scrape(metrics), "lanestitch_watermark_delay_seconds")
    assert [(one.labels["segment"], one.value) for one in delays] == [("a", 60)]


def test_a_segment_is_silent_when_idle_or_never_heard_but_not_when_finished(metrics):
    feeds = FeedStatus("a", 0, "idle"), FeedStatus("b", 0, "ended"), FeedStatus("c", None, "unheard")
    metrics.observe("corridor", 0, [status(None, feeds=feeds)], {}, 0)
    found = samples(scrape(metrics), "lanestitch_segment_idle") + samples(scrape(metrics), "lanestitch_segment_unheard")
    assert {one.labels["segment"]: one.value for one in found} == {"a": 1, "b": 0, "c": 1}


def test_a_producer_that_invents_names_cannot_grow_the_label_set(metrics):
    for batch in range(3):
        names = [f"{batch}-{number}" for number in range(2 * MAX_SERIES)]
        metrics.observe("segment", 0, [status(name, fragments=1, silent_for=9.0) for name in names], {}, 0)
        metrics.committed("segment", 0, 0.01, map(reject, names), 0)
    text = scrape(metrics)
    for name in "lanestitch_fragments_total", "lanestitch_segment_rejects_total":
        assert len(samples(text, name)) == MAX_SERIES + 1
        assert total(text, name) == 6 * MAX_SERIES
    assert total(text, "lanestitch_segment_silence_seconds", segment=OTHER) == 9


def test_any_name_stays_one_short_label_of_its_own(metrics):
    names = ['a"} 1\nlanestitch_ready 1', "b\\", "Süd", "\udc80", "x" * 10_000 + "1", "x" * 10_000 + "2"]
    metrics.observe("segment", 0, [status(name, fragments=1) for name in names], {}, 0)
    labels = {one.labels["segment"] for one in samples(scrape(metrics), "lanestitch_fragments_total")}
    assert len(labels) == len(names)
    assert {"b\\", "Süd"} < labels
    assert max(map(len, labels)) == 64
    promtool("check", "metrics", text=scrape(metrics))
