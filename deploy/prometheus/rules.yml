# Series are joined by job and key, never by instance: keys move between workers.
groups:
  - name: streamvol-keys
    rules:
      # An alarm of the last ten minutes. The time stamp catches one on a series that has only just
      # appeared, and the counter one whose worker died or lost the partition before a scrape.
      - record: job_key_kind:streamvol_alarm:recent
        expr: |
          group by (job, key, kind) (
            (
              max by (job, key, kind) (max_over_time(streamvol_last_alarm_timestamp_seconds[10m]))
              unless
              max by (job, key, kind) (max_over_time(streamvol_last_alarm_timestamp_seconds[10m]))
              <=
              max by (job, key, kind) (
                max_over_time(streamvol_last_alarm_timestamp_seconds[30m] offset 10m)
              )
            )
            or
            max by (job, key, kind) (streamvol_alarms_total)
            > min by (job, key, kind) (min_over_time(streamvol_alarms_total[10m]))
          )

      - alert: StreamvolVarianceShift
        expr: job_key_kind:streamvol_alarm:recent{kind=~"variance_up|variance_down"}
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.key | printf "%q" }} raised {{ $labels.kind }}.'
          page_url: http://127.0.0.1:9465/?key={{ $labels.key | urlquery }}
          runbook_url: docs/runbook.md#streamvolvarianceshift

      # These two outlast the alerts that they inhibit, which may begin some steps later.
      - alert: StreamvolLevelShift
        expr: job_key_kind:streamvol_alarm:recent{kind=~"level_up|level_down"}
        keep_firing_for: 30m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.key | printf "%q" }} raised {{ $labels.kind }}.'
          page_url: http://127.0.0.1:9465/?key={{ $labels.key | urlquery }}
          runbook_url: docs/runbook.md#streamvollevelshift

      - alert: StreamvolSurge
        expr: job_key_kind:streamvol_alarm:recent{kind="surge"}
        keep_firing_for: 30m
        labels:
          severity: critical
        annotations:
          summary: 'The volatility of {{ $labels.key | printf "%q" }} is far above its usual level.'
          page_url: http://127.0.0.1:9465/?key={{ $labels.key | urlquery }}
          runbook_url: docs/runbook.md#streamvolsurge

      - alert: StreamvolJump
        expr: job_key_kind:streamvol_alarm:recent{kind="jump"}
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.key | printf "%q" }} had a value far outside its forecast.'
          page_url: http://127.0.0.1:9465/?key={{ $labels.key | urlquery }}
          runbook_url: docs/runbook.md#streamvoljump

      # A worker that is catching up holds old ticks, though the feed is alive.
      # keep_firing_for (Prometheus 2.42) bridges a restart, in which the worker's series are gone.
      - alert: StreamvolFeedStale
        expr: |
          min by (job, key) (
            (streamvol_silence_seconds > 600 and streamvol_silence_seconds > 5 * streamvol_usual_gap_seconds)
            unless on (job, instance) streamvol_lag_messages > 1000
          )
        for: 2m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.key | printf "%q" }} has been silent for {{ $value | humanizeDuration }} of its opening hours.'
          page_url: http://127.0.0.1:9465/?key={{ $labels.key | urlquery }}
          runbook_url: docs/runbook.md#streamvolfeedstale

      # In a key's first week, nothing tells an outage from the market's close.
      - alert: StreamvolNewFeedQuiet
        expr: |
          min by (job, key) (
            (
              time() - streamvol_last_tick_timestamp_seconds > 600 + 5 * streamvol_usual_gap_seconds
              and streamvol_schedule_known == 0
              and streamvol_silence_seconds == 0
            )
            unless on (job, instance) streamvol_lag_messages > 1000
          )
        for: 2m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.key | printf "%q" }} is silent, and its opening hours are not known yet.'
          page_url: http://127.0.0.1:9465/?key={{ $labels.key | urlquery }}
          runbook_url: docs/runbook.md#streamvolnewfeedquiet

      # Twice the allowed breaches, and at least ten over them, is not chance.
      - alert: StreamvolForecastMiscalibrated
        expr: |
          group by (job, key) (
            (
              sum by (job, key, level) (increase(streamvol_risk_breaches_total[6h]))
              > 10 + 2 * sum by (job, key, level) (increase(streamvol_risk_expected_breaches_total[6h]))
            )
            or
            (abs(ln(streamvol_squared_z)) > 1.1 and streamvol_steps_total > 1000)
          )
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: 'The forecasts of {{ $labels.key | printf "%q" }} do not match its values.'
          page_url: http://127.0.0.1:9465/?key={{ $labels.key | urlquery }}
          runbook_url: docs/runbook.md#streamvolforecastmiscalibrated

  - name: streamvol-joint
    rules:
      # An alarm of the last ten minutes. keep_firing_for bridges a restart of the job.
      - alert: StreamvolJointAlarm
        expr: |
          group by (job, key) (
            streamvol_joint_blame_rank == 1
            and on (job, instance) time() - streamvol_joint_last_alarm_timestamp_seconds < 600
          )
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: 'The keys have left their usual pattern, and {{ $labels.key | printf "%q" }} is most to blame.'
          page_url: http://127.0.0.1:9465/?key={{ $labels.key | urlquery }}
          runbook_url: docs/runbook.md#streamvoljointalarm

  - name: streamvol-workers
    rules:
      - alert: StreamvolLag
        expr: max by (job, partition) (streamvol_lag_messages) > 1000
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: Partition {{ $labels.partition }} is {{ $value | humanize }} messages behind.
          runbook_url: docs/runbook.md#streamvollag

      - alert: StreamvolRejects
        expr: |
          sum by (job, reason) (rate(streamvol_rejects_total[5m]))
          / on (job) group_left ()
          (
            sum by (job) (rate(streamvol_ticks_total[5m]))
            + sum by (job) (rate(streamvol_rejects_total[5m]))
          )
          > 0.01
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the input is rejected as {{ $labels.reason }}."
          runbook_url: docs/runbook.md#streamvolrejects

      - alert: StreamvolWorkerDown
        expr: |
          up{job=~"streamvol.*"} == 0
          or streamvol_stalled == 1
          or absent(up{job=~"streamvol.*"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ or $labels.instance "Every worker" }} is down or stalled.'
          runbook_url: docs/runbook.md#streamvolworkerdown

      - alert: StreamvolWorkerNotReady
        expr: streamvol_restored == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has not restored its state."
          runbook_url: docs/runbook.md#streamvolworkernotready

      - alert: StreamvolKeysSplit
        expr: sum by (job) (streamvol_split_keys_total) > 0
        labels:
          severity: warning
        annotations:
          summary: Some keys arrive on more than one partition.
          runbook_url: docs/runbook.md#streamvolkeyssplit
