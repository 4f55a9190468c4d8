# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a shift fires once, and old alarms and calm keys do not
    interval: 1m
    input_series:
      - series: streamvol_alarms_total{job="streamvol", instance="a", key="A", kind="variance_up"}
        values: 3x19 4x40
      - series: streamvol_last_alarm_timestamp_seconds{job="streamvol", instance="a", key="A", kind="variance_up"}
        values: _x20 1200x15 stale
      - series: streamvol_alarms_total{job="streamvol", instance="a", key="calm", kind="variance_up"}
        values: 7x60
    alert_rule_test:
      - {eval_time: 19m, alertname: StreamvolVarianceShift, exp_alerts: []}
      - eval_time: 20m
        alertname: StreamvolVarianceShift
        exp_alerts:
          - exp_labels: {job: streamvol, key: A, kind: variance_up, severity: critical}
            exp_annotations:
              summary: '"A" raised variance_up.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvolvarianceshift
      - eval_time: 28m
        alertname: StreamvolVarianceShift
        exp_alerts:
          - exp_labels: {job: streamvol, key: A, kind: variance_up, severity: critical}
            exp_annotations:
              summary: '"A" raised variance_up.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvolvarianceshift
      - {eval_time: 31m, alertname: StreamvolVarianceShift, exp_alerts: []}
      - {eval_time: 44m, alertname: StreamvolVarianceShift, exp_alerts: []}
      - {eval_time: 21m, alertname: StreamvolJump, exp_alerts: []}

  - name: an alarm that a single scrape saw, on a key beyond the cap
    interval: 1m
    input_series:
      - series: streamvol_alarms_total{job="streamvol", instance="a", key="A", kind="variance_down"}
        values: _x5 1 stale
      - series: streamvol_last_alarm_timestamp_seconds{job="streamvol", instance="a", key="A", kind="variance_down"}
        values: _x5 290 stale
    alert_rule_test:
      - {eval_time: 4m, alertname: StreamvolVarianceShift, exp_alerts: []}
      - eval_time: 12m
        alertname: StreamvolVarianceShift
        exp_alerts:
          - exp_labels: {job: streamvol, key: A, kind: variance_down, severity: critical}
            exp_annotations:
              summary: '"A" raised variance_down.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvolvarianceshift
      - {eval_time: 16m, alertname: StreamvolVarianceShift, exp_alerts: []}

  - name: an alarm whose worker died before the scrape
    interval: 1m
    input_series:
      - series: streamvol_alarms_total{job="streamvol", instance="a", key="A", kind="variance_up"}
        values: 2x5 stale
      - series: streamvol_alarms_total{job="streamvol", instance="b", key="A", kind="variance_up"}
        values: _x8 3x30
      - series: streamvol_alarms_total{job="streamvol", instance="a", key="moved", kind="variance_up"}
        values: 5x5 stale
      - series: streamvol_alarms_total{job="streamvol", instance="b", key="moved", kind="variance_up"}
        values: _x8 5x30
      - series: streamvol_alarms_total{job="streamvol", instance="a", key="wiped", kind="variance_up"}
        values: 5x5 0x30
    alert_rule_test:
      - eval_time: 9m
        alertname: StreamvolVarianceShift
        exp_alerts:
          - exp_labels: {job: streamvol, key: A, kind: variance_up, severity: critical}
            exp_annotations:
              summary: '"A" raised variance_up.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvolvarianceshift
      - {eval_time: 20m, alertname: StreamvolVarianceShift, exp_alerts: []}

  - name: a restored shift beyond the cap fires only if no scrape saw it before
    interval: 1m
    input_series:
      - series: streamvol_last_alarm_timestamp_seconds{job="streamvol", instance="a", key="seen", kind="variance_up"}
        values: _x5 301x14 stale
      - series: streamvol_last_alarm_timestamp_seconds{job="streamvol", instance="b", key="seen", kind="variance_up"}
        values: _x30 300x14 stale
      - series: streamvol_last_alarm_timestamp_seconds{job="streamvol", instance="b", key="lost", kind="variance_up"}
        values: _x30 1680x14 stale
    alert_rule_test:
      - eval_time: 31m
        alertname: StreamvolVarianceShift
        exp_alerts:
          - exp_labels: {job: streamvol, key: lost, kind: variance_up, severity: critical}
            exp_annotations:
              summary: '"lost" raised variance_up.'
              page_url: http://127.0.0.1:9465/?key=lost
              runbook_url: docs/runbook.md#streamvolvarianceshift

  - name: a level shift outlasts the variance shift that came a quarter of an hour after it
    interval: 1m
    input_series:
      - series: streamvol_alarms_total{job="streamvol", instance="a", key="A", kind="level_down"}
        values: 0x4 1x60
      - series: streamvol_alarms_total{job="streamvol", instance="a", key="A", kind="variance_up"}
        values: 0x19 1x45
      - series: streamvol_alarms_total{job="streamvol", instance="a", key="calm", kind="level_up"}
        values: 2x65
    alert_rule_test:
      - {eval_time: 4m, alertname: StreamvolLevelShift, exp_alerts: []}
      - eval_time: 5m
        alertname: StreamvolLevelShift
        exp_alerts: &level
          - exp_labels: {job: streamvol, key: A, kind: level_down, severity: critical}
            exp_annotations:
              summary: '"A" raised level_down.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvollevelshift
      - {eval_time: 5m, alertname: StreamvolVarianceShift, exp_alerts: []}
      - {eval_time: 31m, alertname: StreamvolVarianceShift, exp_alerts: []}
      - {eval_time: 40m, alertname: StreamvolLevelShift, exp_alerts: *level}
      - {eval_time: 47m, alertname: StreamvolLevelShift, exp_alerts: []}
      - {eval_time: 6m, alertname: StreamvolSurge, exp_alerts: []}

  - name: a surge on a key beyond the cap
    interval: 1m
    input_series:
      - series: streamvol_last_alarm_timestamp_seconds{job="streamvol", instance="a", key="A", kind="surge"}
        values: _x5 300x14 stale
    alert_rule_test:
      - {eval_time: 4m, alertname: StreamvolSurge, exp_alerts: []}
      - eval_time: 5m
        alertname: StreamvolSurge
        exp_alerts: &surge
          - exp_labels: {job: streamvol, key: A, kind: surge, severity: critical}
            exp_annotations:
              summary: 'The volatility of "A" is far above its usual level.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvolsurge
      - {eval_time: 40m, alertname: StreamvolSurge, exp_alerts: *surge}
      - {eval_time: 47m, alertname: StreamvolSurge, exp_alerts: []}
      - {eval_time: 6m, alertname: StreamvolLevelShift, exp_alerts: []}
      - {eval_time: 6m, alertname: StreamvolVarianceShift, exp_alerts: []}

  - name: jumps
    interval: 1m
    input_series:
      - series: streamvol_last_alarm_timestamp_seconds{job="streamvol", instance="a", key="A", kind="jump"}
        values: _x5 300x14 1200x15
    alert_rule_test:
      - {eval_time: 4m, alertname: StreamvolJump, exp_alerts: []}
      - eval_time: 5m
        alertname: StreamvolJump
        exp_alerts:
          - exp_labels: {job: streamvol, key: A, kind: jump, severity: warning}
            exp_annotations:
              summary: '"A" had a value far outside its forecast.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvoljump
      - {eval_time: 17m, alertname: StreamvolJump, exp_alerts: []}
      - eval_time: 21m
        alertname: StreamvolJump
        exp_alerts:
          - exp_labels: {job: streamvol, key: A, kind: jump, severity: warning}
            exp_annotations:
              summary: '"A" had a value far outside its forecast.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvoljump
      - {eval_time: 5m, alertname: StreamvolVarianceShift, exp_alerts: []}

  - name: a feed stops in its opening hours; one is closed, one is slow, and one is catching up
    interval: 1m
    input_series:
      - series: streamvol_silence_seconds{job="streamvol", instance="a", key="A"}
        values: 0+60x30
      - series: streamvol_usual_gap_seconds{job="streamvol", instance="a", key="A"}
        values: 1x30
      - series: streamvol_silence_seconds{job="streamvol", instance="a", key="closed"}
        values: 0x30
      - series: streamvol_usual_gap_seconds{job="streamvol", instance="a", key="closed"}
        values: 1x30
      - series: streamvol_last_tick_timestamp_seconds{job="streamvol", instance="a", key="closed"}
        values: 0x30
      - series: streamvol_schedule_known{job="streamvol", instance="a", key="closed"}
        values: 1x30
      - series: streamvol_silence_seconds{job="streamvol", instance="a", key="slow"}
        values: 0+60x30
      - series: streamvol_usual_gap_seconds{job="streamvol", instance="a", key="slow"}
        values: 600x30
      - series: streamvol_silence_seconds{job="streamvol", instance="b", key="old"}
        values: 90000x30
      - series: streamvol_usual_gap_seconds{job="streamvol", instance="b", key="old"}
        values: 1x30
      - series: streamvol_lag_messages{job="streamvol", instance="b", partition="1"}
        values: 50000x30
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamvolFeedStale, exp_alerts: []}
      - eval_time: 20m
        alertname: StreamvolFeedStale
        exp_alerts:
          - exp_labels: {job: streamvol, key: A, severity: critical}
            exp_annotations:
              summary: '"A" has been silent for 20m 0s of its opening hours.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvolfeedstale
      - {eval_time: 20m, alertname: StreamvolNewFeedQuiet, exp_alerts: []}

  - name: a feed stops in its first week
    interval: 1m
    input_series:
      - series: streamvol_silence_seconds{job="streamvol", instance="a", key="A"}
        values: 0x60
      - series: streamvol_usual_gap_seconds{job="streamvol", instance="a", key="A"}
        values: 1x60
      - series: streamvol_schedule_known{job="streamvol", instance="a", key="A"}
        values: 0x60
      - series: streamvol_last_tick_timestamp_seconds{job="streamvol", instance="a", key="A"}
        values: 0+60x20 1200x40
    alert_rule_test:
      - {eval_time: 29m, alertname: StreamvolNewFeedQuiet, exp_alerts: []}
      - eval_time: 40m
        alertname: StreamvolNewFeedQuiet
        exp_alerts:
          - exp_labels: {job: streamvol, key: A, severity: warning}
            exp_annotations:
              summary: '"A" is silent, and its opening hours are not known yet.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvolnewfeedquiet
      - {eval_time: 40m, alertname: StreamvolFeedStale, exp_alerts: []}

  - name: dead feeds stay firing through a restart, and resolve once they are back
    interval: 1m
    input_series:
      - series: streamvol_silence_seconds{job="streamvol", instance="a", key="old"}
        values: 900x19 stale _ _ 900x6 0x10
      - series: streamvol_usual_gap_seconds{job="streamvol", instance="a", key="old"}
        values: 1x19 stale _ _ 1x17
      - series: streamvol_silence_seconds{job="streamvol", instance="a", key="new"}
        values: 0x19 stale _ _ 0x17
      - series: streamvol_usual_gap_seconds{job="streamvol", instance="a", key="new"}
        values: 1x19 stale _ _ 1x17
      - series: streamvol_schedule_known{job="streamvol", instance="a", key="new"}
        values: 0x19 stale _ _ 0x17
      - series: streamvol_last_tick_timestamp_seconds{job="streamvol", instance="a", key="new"}
        values: 0x19 stale _ _ 0x6 1800+60x10
    alert_rule_test:
      - eval_time: 22m
        alertname: StreamvolFeedStale
        exp_alerts:
          - exp_labels: {job: streamvol, key: old, severity: critical}
            exp_annotations:
              summary: '"old" has been silent for 15m 0s of its opening hours.'
              page_url: http://127.0.0.1:9465/?key=old
              runbook_url: docs/runbook.md#streamvolfeedstale
      - eval_time: 22m
        alertname: StreamvolNewFeedQuiet
        exp_alerts:
          - exp_labels: {job: streamvol, key: new, severity: warning}
            exp_annotations:
              summary: '"new" is silent, and its opening hours are not known yet.'
              page_url: http://127.0.0.1:9465/?key=new
              runbook_url: docs/runbook.md#streamvolnewfeedquiet
      - {eval_time: 36m, alertname: StreamvolFeedStale, exp_alerts: []}
      - {eval_time: 36m, alertname: StreamvolNewFeedQuiet, exp_alerts: []}

  - name: too many breaches, and forecasts far too high
    interval: 1m
    input_series:
      - series: streamvol_risk_breaches_total{job="streamvol", instance="a", key="A", level="0.99"}
        values: 0+3x90
      - series: streamvol_risk_expected_breaches_total{job="streamvol", instance="a", key="A", level="0.99"}
        values: 0+1x90
      - series: streamvol_risk_breaches_total{job="streamvol", instance="a", key="fine", level="0.99"}
        values: 0+1x90
      - series: streamvol_risk_expected_breaches_total{job="streamvol", instance="a", key="fine", level="0.99"}
        values: 0+1x90
      - series: streamvol_squared_z{job="streamvol", instance="a", key="high"}
        values: 0.2x90
      - series: streamvol_steps_total{job="streamvol", instance="a", key="high"}
        values: 5000x90
      - series: streamvol_squared_z{job="streamvol", instance="a", key="fine"}
        values: 1.4x90
      - series: streamvol_steps_total{job="streamvol", instance="a", key="fine"}
        values: 5000x90
      - series: streamvol_squared_z{job="streamvol", instance="a", key="young"}
        values: 9x90
      - series: streamvol_steps_total{job="streamvol", instance="a", key="young"}
        values: 200x90
    alert_rule_test:
      - {eval_time: 20m, alertname: StreamvolForecastMiscalibrated, exp_alerts: []}
      - eval_time: 80m
        alertname: StreamvolForecastMiscalibrated
        exp_alerts:
          - exp_labels: {job: streamvol, key: A, severity: warning}
            exp_annotations:
              summary: 'The forecasts of "A" do not match its values.'
              page_url: http://127.0.0.1:9465/?key=A
              runbook_url: docs/runbook.md#streamvolforecastmiscalibrated
          - exp_labels: {job: streamvol, key: high, severity: warning}
            exp_annotations:
              summary: 'The forecasts of "high" do not match its values.'
              page_url: http://127.0.0.1:9465/?key=high
              runbook_url: docs/runbook.md#streamvolforecastmiscalibrated

  - name: lag that lasts, and lag that passes
    interval: 1m
    input_series:
      - series: streamvol_lag_messages{job="streamvol", instance="a", partition="0"}
        values: 5000x30
      - series: streamvol_lag_messages{job="streamvol", instance="a", partition="1"}
        values: 90000x6 10x24
    alert_rule_test:
      - {eval_time: 6m, alertname: StreamvolLag, exp_alerts: []}
      - eval_time: 15m
        alertname: StreamvolLag
        exp_alerts:
          - exp_labels: {job: streamvol, partition: "0", severity: critical}
            exp_annotations:
              summary: 'Partition 0 is 5k messages behind.'
              runbook_url: docs/runbook.md#streamvollag

  - name: rejects
    interval: 1m
    input_series:
      - series: streamvol_ticks_total{job="streamvol", instance="a"}
        values: 0+9000x19 180000x30
      - series: streamvol_rejects_total{job="streamvol", instance="a", reason="late"}
        values: 0+10x19 200x30
      - series: streamvol_rejects_total{job="streamvol", instance="a", reason="bad_message"}
        values: 0x19 0+500x30
    alert_rule_test:
      - {eval_time: 19m, alertname: StreamvolRejects, exp_alerts: []}
      - eval_time: 40m
        alertname: StreamvolRejects
        exp_alerts:
          - exp_labels: {job: streamvol, reason: bad_message, severity: warning}
            exp_annotations:
              summary: '100% of the input is rejected as bad_message.'
              runbook_url: docs/runbook.md#streamvolrejects

  - name: a worker restarts, stalls and then dies
    interval: 1m
    input_series:
      - series: up{job="streamvol", instance="a"}
        values: 1x4 0 1x14 0x10 stale
      - series: streamvol_stalled{job="streamvol", instance="a"}
        values: 0x9 1x9 stale
    alert_rule_test:
      - {eval_time: 5m, alertname: StreamvolWorkerDown, exp_alerts: []}
      - {eval_time: 9m, alertname: StreamvolWorkerDown, exp_alerts: []}
      - eval_time: 14m
        alertname: StreamvolWorkerDown
        exp_alerts:
          - exp_labels: {job: streamvol, instance: a, severity: critical}
            exp_annotations:
              summary: 'a is down or stalled.'
              runbook_url: docs/runbook.md#streamvolworkerdown
      - eval_time: 25m
        alertname: StreamvolWorkerDown
        exp_alerts:
          - exp_labels: {job: streamvol, instance: a, severity: critical}
            exp_annotations:
              summary: 'a is down or stalled.'
              runbook_url: docs/runbook.md#streamvolworkerdown
      - eval_time: 40m
        alertname: StreamvolWorkerDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: 'Every worker is down or stalled.'
              runbook_url: docs/runbook.md#streamvolworkerdown

  - name: a quick restore, and one that does not end
    interval: 1m
    input_series:
      - series: streamvol_restored{job="streamvol", instance="a"}
        values: 0x3 1x10 0x20
    alert_rule_test:
      - {eval_time: 3m, alertname: StreamvolWorkerNotReady, exp_alerts: []}
      - {eval_time: 12m, alertname: StreamvolWorkerNotReady, exp_alerts: []}
      - eval_time: 30m
        alertname: StreamvolWorkerNotReady
        exp_alerts:
          - exp_labels: {job: streamvol, instance: a, severity: critical}
            exp_annotations:
              summary: 'a has not restored its state.'
              runbook_url: docs/runbook.md#streamvolworkernotready

  - name: keys on two partitions
    interval: 1m
    input_series:
      - series: streamvol_split_keys_total{job="streamvol", instance="a"}
        values: 0x5 2x5
    alert_rule_test:
      - {eval_time: 4m, alertname: StreamvolKeysSplit, exp_alerts: []}
      - eval_time: 8m
        alertname: StreamvolKeysSplit
        exp_alerts:
          - exp_labels: {job: streamvol, severity: warning}
            exp_annotations:
              summary: 'Some keys arrive on more than one partition.'
              runbook_url: docs/runbook.md#streamvolkeyssplit

  - name: a joint alarm names the key that is most to blame
    interval: 1m
    input_series:
      - series: streamvol_joint_last_alarm_timestamp_seconds{job="streamvol-joint", instance="a"}
        values: 0x19 1190x40
      - series: streamvol_joint_blame_rank{job="streamvol-joint", instance="a", key="flow"}
        values: _x20 1x40
      - series: streamvol_joint_blame_rank{job="streamvol-joint", instance="a", key="level"}
        values: _x20 2x40
    alert_rule_test:
      - {eval_time: 19m, alertname: StreamvolJointAlarm, exp_alerts: []}
      - eval_time: 20m
        alertname: StreamvolJointAlarm
        exp_alerts:
          - exp_labels: {job: streamvol-joint, key: flow, severity: critical}
            exp_annotations:
              summary: 'The keys have left their usual pattern, and "flow" is most to blame.'
              page_url: http://127.0.0.1:9465/?key=flow
              runbook_url: docs/runbook.md#streamvoljointalarm
      - {eval_time: 40m, alertname: StreamvolJointAlarm, exp_alerts: []}
