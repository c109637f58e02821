# docs/operations.md says what to do about each alert.
# Every sum keeps the `job` label, so give each deployment of lanestitch a job of its own.
groups:
  - name: lanestitch-workers
    rules:
      # A deployment that has died has no series. It is remembered for as long as its fragments are kept by default.
      - alert: LanestitchNoWorker
        expr: |
          (group by (job) (last_over_time(lanestitch_ready[7d])) unless on (job) lanestitch_ready == 1)
          or absent_over_time(lanestitch_ready[7d])
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No worker is processing.

      - alert: LanestitchWorkerNotReady
        expr: lanestitch_ready == 0 or (up == 0 and on (job) lanestitch_ready)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.instance }} is not processing."

      - alert: LanestitchWorkerRestarting
        expr: |
          changes(process_start_time_seconds[30m]) >= 3
          and on (job, instance) last_over_time(lanestitch_build_info[30m])
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.instance }} keeps restarting."

      - alert: LanestitchTransactionsAborting
        expr: sum by (job, stage) (rate(lanestitch_aborts_total[5m])) * 60 > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Transactions of the {{ $labels.stage }} stage keep failing."

      # A backlog that is shrinking needs nobody.
      - alert: LanestitchFallingBehind
        expr: |
          sum by (job, stage) (lanestitch_consumer_lag_records) > 10000
          unless
          sum by (job, stage) (lanestitch_consumer_lag_records)
            < sum by (job, stage) (lanestitch_consumer_lag_records offset 5m)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.stage }} stage has a backlog that is not shrinking."

      - alert: LanestitchResultsDelayed
        expr: max by (job, corridor, direction) (lanestitch_watermark_delay_seconds) > 900
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Corridor {{ $labels.corridor }}, direction {{ $labels.direction }}, is over 15 minutes behind."

      - alert: LanestitchRoadStalled
        expr: max by (job, corridor, direction) (lanestitch_road_waiting_seconds) > 180
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Corridor {{ $labels.corridor }}, direction {{ $labels.direction }}, has input and does not advance."

      # The wait lets workers be replaced one at a time.
      - alert: LanestitchSettingsDiffer
        expr: count by (job) (group by (job, digest) (lanestitch_settings_info)) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The workers have different stitching settings.

  - name: lanestitch-cameras
    rules:
      # The wait is the worker's own: stitching.idle_timeout. The series is gone for a moment when its partition moves.
      - alert: LanestitchSegmentSilent
        expr: max by (job, corridor, direction, segment) (lanestitch_segment_idle) == 1
        keep_firing_for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Segment {{ $labels.segment }} of {{ $labels.corridor }} sends nothing."

      - alert: LanestitchSegmentMissing
        expr: max by (job, corridor, direction, segment) (lanestitch_segment_unheard) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Segment {{ $labels.segment }} is in the roster of {{ $labels.corridor }} and has never sent."

      - alert: LanestitchSegmentSplit
        expr: max by (job, corridor, direction, segment) (lanestitch_segment_split) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Segment {{ $labels.segment }} of {{ $labels.corridor }} is on several partitions."

      - alert: LanestitchSegmentBehind
        expr: max by (job, corridor, direction, segment) (lanestitch_segment_behind_seconds) > 120
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Segment {{ $labels.segment }} of {{ $labels.corridor }} is minutes behind its neighbours."

      # False positives are routine, and so are a few duplicates from a producer's retries.
      - alert: LanestitchRecordsRejected
        expr: |
          sum by (job, reason) (rate(lanestitch_rejects_total{reason!="false_positive"}[5m]))
            > on (job) group_left
          0.01 * (sum by (job) (rate(lanestitch_fragments_total[5m])) or 0 * max by (job) (lanestitch_ready))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of records are rejected as {{ $labels.reason }}."

      - alert: LanestitchFragmentsLate
        expr: |
          sum by (job, corridor, direction, segment) (rate(lanestitch_late_fragments_total[10m]))
            > 0.05 * sum by (job, corridor, direction, segment) (rate(lanestitch_fragments_total[10m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the fragments of segment {{ $labels.segment }} of {{ $labels.corridor }} are late."

      # The segments of one road see about the same vehicles, so one with far more chains is breaking them.
      - alert: LanestitchVehiclesBreaking
        expr: |
          sum by (job, corridor, direction, segment) (increase(lanestitch_chains_total{stage="segment"}[15m]))
            > on (job, corridor, direction) group_left
          50 + 1.5 * quantile by (job, corridor, direction) (0.5,
            sum by (job, corridor, direction, segment) (increase(lanestitch_chains_total{stage="segment"}[15m])))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Vehicles break apart in segment {{ $labels.segment }} of {{ $labels.corridor }}."

      - alert: LanestitchLinksDoubtful
        expr: |
          sum by (job, corridor, direction, segment) (increase(lanestitch_doubtful_links_total{stage="segment"}[15m]))
            > 50 + 0.5 * sum by (job, corridor, direction, segment) (increase(lanestitch_links_total[15m]))
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "Most links are doubtful in segment {{ $labels.segment }} of {{ $labels.corridor }}."

  # A fault's series is gone for a moment when its partition moves, or while a camera is measured again.
  - name: lanestitch-instrument
    rules:
      - alert: LanestitchCameraFaulty
        expr: |
          group by (job, corridor, direction, segment, camera, kind) (lanestitch_fault_since_seconds{kind!="dark"})
        for: 10m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Camera {{ $labels.camera }} of {{ $labels.corridor }} disagrees with the rest ({{ $labels.kind }})."

      - alert: LanestitchStretchDark
        expr: group by (job, corridor, direction, camera) (lanestitch_dark_length)
        for: 5m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Nothing is seen {{ $labels.camera }} on {{ $labels.corridor }}."
