# promtool test rules deploy/prometheus/alerts.test.yml
# Each case has series that must raise the alert beside series that must not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: nothing is scraped
    alert_rule_test:
      - {eval_time: 2m, alertname: LanestitchNoWorker}
      - eval_time: 4m
        alertname: LanestitchNoWorker
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No worker is processing.}

  - name: one worker stops processing, and then the other
    interval: 1m
    input_series:
      - {series: 'lanestitch_ready{job="j",instance="a"}', values: 0x30}
      - {series: 'lanestitch_ready{job="j",instance="b"}', values: 1 0 0 1x15 0x10}
    alert_rule_test:
      - {eval_time: 15m, alertname: LanestitchNoWorker}
      - eval_time: 15m
        alertname: LanestitchWorkerNotReady
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: a}
            exp_annotations: {summary: Worker a is not processing.}
      - eval_time: 25m
        alertname: LanestitchNoWorker
        exp_alerts:
          - exp_labels: {severity: critical, job: j}
            exp_annotations: {summary: No worker is processing.}

  - name: one of two deployments dies, while the other replaces its worker
    interval: 1m
    input_series:
      - {series: 'lanestitch_ready{job="dead",instance="a"}', values: 1x5 stale}
      - {series: 'lanestitch_ready{job="alive",instance="a"}', values: 1x5 stale}
      - {series: 'lanestitch_ready{job="alive",instance="b"}', values: _x7 1x200}
    alert_rule_test:
      - {eval_time: 8m, alertname: LanestitchNoWorker}
      - eval_time: 10m
        alertname: LanestitchNoWorker
        exp_alerts: &dead
          - exp_labels: {severity: critical, job: dead}
            exp_annotations: {summary: No worker is processing.}
      - {eval_time: 3h, alertname: LanestitchNoWorker, exp_alerts: *dead}

  - name: a worker does not answer, and neither does another program
    interval: 1m
    input_series:
      - {series: 'lanestitch_ready{job="j",instance="a"}', values: 1x15}
      - {series: 'up{job="j",instance="a"}', values: 1x15}
      - {series: 'up{job="j",instance="b"}', values: 0x15}
      - {series: 'up{job="other",instance="c"}', values: 0x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: LanestitchWorkerNotReady
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: b}
            exp_annotations: {summary: Worker b is not processing.}

  - name: a worker restarts three times, another once, and another program often
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="j",instance="a"}', values: 1 1 2 2 3 3 4 4}
      - {series: 'process_start_time_seconds{job="j",instance="b"}', values: 1 1 1 1 2 2 2 2}
      - {series: 'process_start_time_seconds{job="other",instance="a"}', values: 1+1x7}
      - {series: 'lanestitch_build_info{job="j",instance="a"}', values: 1x7}
      - {series: 'lanestitch_build_info{job="j",instance="b"}', values: 1x7}
    alert_rule_test:
      - eval_time: 7m
        alertname: LanestitchWorkerRestarting
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: a}
            exp_annotations: {summary: Worker a keeps restarting.}

  - name: steady aborts, against the burst of a rebalance
    interval: 1m
    input_series:
      - {series: 'lanestitch_aborts_total{job="j",stage="segment"}', values: 0+3x20}
      - {series: 'lanestitch_aborts_total{job="j",stage="corridor"}', values: 0x16 40x3}
    alert_rule_test:
      - eval_time: 20m
        alertname: LanestitchTransactionsAborting
        exp_alerts:
          - exp_labels: {severity: warning, job: j, stage: segment}
            exp_annotations: {summary: Transactions of the segment stage keep failing.}

  - name: a backlog grows, another clears, and a third is small
    interval: 1m
    input_series:
      - {series: 'lanestitch_consumer_lag_records{job="j",stage="segment"}', values: 20000+1000x20}
      - {series: 'lanestitch_consumer_lag_records{job="j",stage="corridor"}', values: 900000-1000x20}
      - {series: 'lanestitch_consumer_lag_records{job="k",stage="segment"}', values: 10+10x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: LanestitchFallingBehind
        exp_alerts:
          - exp_labels: {severity: critical, job: j, stage: segment}
            exp_annotations: {summary: The segment stage has a backlog that is not shrinking.}

  - name: one direction's watermark stands still
    interval: 1m
    input_series:
      - {series: 'lanestitch_watermark_delay_seconds{job="j",corridor="c",direction="1"}', values: 300+60x25}
      - {series: 'lanestitch_watermark_delay_seconds{job="j",corridor="c",direction="-1"}', values: 300x25}
    alert_rule_test:
      - eval_time: 25m
        alertname: LanestitchResultsDelayed
        exp_alerts:
          - exp_labels: {severity: warning, job: j, corridor: c, direction: "1"}
            exp_annotations: {summary: "Corridor c, direction 1, is over 15 minutes behind."}

  - name: one road waits for good, and another for an idle timeout
    interval: 1m
    input_series:
      - {series: 'lanestitch_road_waiting_seconds{job="j",corridor="c",direction="1"}', values: 0+60x8}
      - {series: 'lanestitch_road_waiting_seconds{job="j",corridor="c",direction="-1"}', values: 0x6 60 120}
    alert_rule_test:
      - eval_time: 8m
        alertname: LanestitchRoadStalled
        exp_alerts:
          - exp_labels: {severity: critical, job: j, corridor: c, direction: "1"}
            exp_annotations: {summary: "Corridor c, direction 1, has input and does not advance."}

  - name: the workers of one deployment differ for good, and those of another while they are replaced
    interval: 1m
    input_series:
      - {series: 'lanestitch_settings_info{job="j",instance="a",digest="x"}', values: 1x20}
      - {series: 'lanestitch_settings_info{job="j",instance="b",digest="y"}', values: 1x20}
      - {series: 'lanestitch_settings_info{job="k",instance="a",digest="x"}', values: 1x5 stale}
      - {series: 'lanestitch_settings_info{job="k",instance="b",digest="y"}', values: 1x20}
      - {series: 'lanestitch_settings_info{job="k",instance="c",digest="y"}', values: 1x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: LanestitchSettingsDiffer
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations: {summary: The workers have different stitching settings.}

  - name: one segment is split and has a slow clock, and another catches up
    interval: 1m
    input_series:
      - {series: 'lanestitch_segment_split{job="j",corridor="c",segment="a"}', values: 1x15}
      - {series: 'lanestitch_segment_split{job="j",corridor="c",segment="b"}', values: 0x15}
      - {series: 'lanestitch_segment_behind_seconds{job="j",corridor="c",segment="a"}', values: 300x15}
      - {series: 'lanestitch_segment_behind_seconds{job="j",corridor="c",segment="b"}', values: 900-60x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: LanestitchSegmentSplit
        exp_alerts:
          - exp_labels: {severity: critical, job: j, corridor: c, segment: a}
            exp_annotations: {summary: Segment a of c is on several partitions.}
      - eval_time: 15m
        alertname: LanestitchSegmentBehind
        exp_alerts:
          - exp_labels: {severity: warning, job: j, corridor: c, segment: a}
            exp_annotations: {summary: Segment a of c is minutes behind its neighbours.}

  - name: a segment goes silent, moves to another worker, and comes back
    interval: 1m
    input_series:
      - {series: 'lanestitch_segment_idle{job="j",instance="x",corridor="c",segment="a"}', values: 0 1 1 stale}
      - {series: 'lanestitch_segment_idle{job="j",instance="y",corridor="c",segment="a"}', values: _x4 1 0x5}
      - {series: 'lanestitch_segment_idle{job="j",instance="x",corridor="c",segment="b"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 0m, alertname: LanestitchSegmentSilent}
      - eval_time: 3m
        alertname: LanestitchSegmentSilent
        exp_alerts:
          - exp_labels: {severity: warning, job: j, corridor: c, segment: a}
            exp_annotations: {summary: Segment a of c sends nothing.}
      - {eval_time: 10m, alertname: LanestitchSegmentSilent}

  - name: one segment of the roster never starts, and another starts a little after the rest
    interval: 1m
    input_series:
      - {series: 'lanestitch_segment_unheard{job="j",corridor="c",segment="a"}', values: 1x6}
      - {series: 'lanestitch_segment_unheard{job="j",corridor="c",segment="b"}', values: 1 1 stale}
    alert_rule_test:
      - eval_time: 6m
        alertname: LanestitchSegmentMissing
        exp_alerts:
          - exp_labels: {severity: warning, job: j, corridor: c, segment: a}
            exp_annotations: {summary: Segment a is in the roster of c and has never sent.}

  - name: many records are invalid, and in another deployment not one can be read
    interval: 1m
    input_series:
      - {series: 'lanestitch_fragments_total{job="j"}', values: 0+1000x15}
      - {series: 'lanestitch_rejects_total{job="j",reason="invalid"}', values: 0+50x15}
      - {series: 'lanestitch_rejects_total{job="j",reason="duplicate"}', values: 0+2x15}
      - {series: 'lanestitch_rejects_total{job="j",reason="false_positive"}', values: 0+100x15}
      - {series: 'lanestitch_ready{job="k"}', values: 1x15}
      - {series: 'lanestitch_rejects_total{job="k",reason="undecodable"}', values: 0+50x15}
      - {series: 'lanestitch_rejects_total{job="k",reason="invalid"}', values: 0x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: LanestitchRecordsRejected
        exp_alerts:
          - exp_labels: {severity: warning, job: j, reason: invalid}
            exp_annotations: {summary: Over 1% of records are rejected as invalid.}
          - exp_labels: {severity: warning, job: k, reason: undecodable}
            exp_annotations: {summary: Over 1% of records are rejected as undecodable.}

  - name: one segment's fragments are late
    interval: 1m
    input_series:
      - {series: 'lanestitch_fragments_total{job="j",corridor="c",segment="a"}', values: 0+1000x20}
      - {series: 'lanestitch_fragments_total{job="j",corridor="c",segment="b"}', values: 0+1000x20}
      - {series: 'lanestitch_late_fragments_total{job="j",corridor="c",segment="a"}', values: 0+100x20}
      - {series: 'lanestitch_late_fragments_total{job="j",corridor="c",segment="b"}', values: 0+10x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: LanestitchFragmentsLate
        exp_alerts:
          - exp_labels: {severity: warning, job: j, corridor: c, segment: a}
            exp_annotations: {summary: Over 5% of the fragments of segment a of c are late.}

  - name: one segment has twice the chains of its neighbours, and another a ramp
    interval: 1m
    input_series:
      - {series: 'lanestitch_chains_total{job="j",stage="segment",corridor="c",segment="a"}', values: 0+100x35}
      - {series: 'lanestitch_chains_total{job="j",stage="segment",corridor="c",segment="b"}', values: 0+210x35}
      - {series: 'lanestitch_chains_total{job="j",stage="segment",corridor="c",segment="d"}', values: 0+120x35}
      - {series: 'lanestitch_chains_total{job="j",stage="segment",corridor="busy",segment="a"}', values: 0+400x35}
    alert_rule_test:
      - eval_time: 35m
        alertname: LanestitchVehiclesBreaking
        exp_alerts:
          - exp_labels: {severity: warning, job: j, corridor: c, segment: b}
            exp_annotations: {summary: Vehicles break apart in segment b of c.}

  - name: most links are doubtful in one segment, and the few of the night in another
    interval: 1m
    input_series:
      - {series: 'lanestitch_links_total{job="j",stage="segment",corridor="c",segment="a"}', values: 0+500x45}
      - {series: 'lanestitch_links_total{job="j",stage="segment",corridor="c",segment="b"}', values: 0+2x45}
      - {series: 'lanestitch_doubtful_links_total{job="j",stage="segment",corridor="c",segment="a"}', values: 0+400x45}
      - {series: 'lanestitch_doubtful_links_total{job="j",stage="segment",corridor="c",segment="b"}', values: 0+2x45}
    alert_rule_test:
      - eval_time: 45m
        alertname: LanestitchLinksDoubtful
        exp_alerts:
          - exp_labels: {severity: info, job: j, corridor: c, segment: a}
            exp_annotations: {summary: Most links are doubtful in segment a of c.}

  - name: one camera is off, one was for a moment, one fits under no offset, and a stretch is dark
    interval: 1m
    input_series:
      - {series: 'lanestitch_fault_since_seconds{job="j",corridor="c",camera="a",kind="offset"}', values: 9x15}
      - {series: 'lanestitch_fault_since_seconds{job="j",corridor="c",camera="b",kind="offset"}', values: _x9 9 9 stale}
      - {series: 'lanestitch_fault_since_seconds{job="j",corridor="c",camera="d",kind="mismatch"}', values: 9x15}
      - {series: 'lanestitch_fault_since_seconds{job="j",corridor="c",camera="near 900",kind="dark"}', values: 9x15}
      - {series: 'lanestitch_dark_length{job="j",corridor="c",camera="near 900"}', values: 600x15}
    alert_rule_test:
      - eval_time: 12m
        alertname: LanestitchCameraFaulty
        exp_alerts:
          - exp_labels: {severity: warning, job: j, corridor: c, camera: a, kind: offset}
            exp_annotations: {summary: Camera a of c disagrees with the rest (offset).}
          - exp_labels: {severity: warning, job: j, corridor: c, camera: d, kind: mismatch}
            exp_annotations: {summary: Camera d of c disagrees with the rest (mismatch).}
      - eval_time: 4m
        alertname: LanestitchStretchDark
      - eval_time: 12m
        alertname: LanestitchStretchDark
        exp_alerts:
          - exp_labels: {severity: warning, job: j, corridor: c, camera: near 900}
            exp_annotations: {summary: Nothing is seen near 900 on c.}
