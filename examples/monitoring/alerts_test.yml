# Each rule stays quiet at first and then fires: promtool test rules alerts_test.yml
rule_files:
  - alerts.yml

tests:
  # A one-window alert fires and is held; a group's has its own rule.
  - interval: 1m
    input_series:
      - series: streamamp_alerting{job="streamamp",instance="a",field="user"}
        values: 0 0 1 0x20
      - series: streamamp_alerting{job="streamamp",instance="a",field="user",group="eu"}
        values: 1x23
    alert_rule_test:
      - {alertname: StreamampStreamAlerting, eval_time: 1m, exp_alerts: []}
      - alertname: StreamampStreamAlerting
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: streamamp, instance: a, severity: warning, field: user}
            exp_annotations: {summary: "user has changed, gone silent or crossed a threshold"}
      - alertname: StreamampGroupAlerting
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: streamamp, instance: a, severity: info, field: user, group: eu}
            exp_annotations: {summary: "eu has an incident in user"}

  # The stream dies; an ordinary pause does not fire.
  - interval: 1m
    input_series:
      - series: streamamp_finding{job="streamamp",instance="a",code="no-events"}
        values: 0 0 1x5
      - series: streamamp_finding{job="streamamp",instance="a",code="pause"}
        values: 1x7
    alert_rule_test:
      - {alertname: StreamampNotCounting, eval_time: 3m, exp_alerts: []}
      - alertname: StreamampNotCounting
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: streamamp, instance: a, severity: critical, code: no-events}
            exp_annotations: {summary: "a is not counting events: no-events"}

  # Over 5% of groups.
  - interval: 1m
    input_series:
      - series: streamamp_groups_alerting{job="streamamp",instance="a",field="user"}
        values: 2 2 20
      - series: streamamp_groups{job="streamamp",instance="a"}
        values: 100x2
    alert_rule_test:
      - {alertname: StreamampManyGroupsAlerting, eval_time: 1m, exp_alerts: []}
      - alertname: StreamampManyGroupsAlerting
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: streamamp, instance: a, severity: warning, field: user}
            exp_annotations: {summary: "20 groups of user have an alert"}

  # The server answers, but the watch has stopped.
  - interval: 1m
    input_series:
      - series: up{job="streamamp",instance="a"}
        values: 1x9
      - series: streamamp_running{job="streamamp",instance="a"}
        values: 1 1 0x7
    alert_rule_test:
      - {alertname: StreamampDown, eval_time: 3m, exp_alerts: []}
      - alertname: StreamampDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: streamamp, instance: a, severity: critical}
            exp_annotations: {summary: "No watch is running at a"}

  # Checkpoints stop: at a with events still coming, and at b on a quiet stream.
  - interval: 1m
    input_series:
      - series: streamamp_checkpoint_timestamp_seconds{job="streamamp",instance="a"}
        values: 0 60 120x9
      - series: streamamp_events_total{job="streamamp",instance="a"}
        values: 0+100x11
      - series: streamamp_checkpoint_timestamp_seconds{job="streamamp",instance="b"}
        values: 0 60 120x9
      - series: streamamp_events_total{job="streamamp",instance="b"}
        values: 0 100 200x9
    alert_rule_test:
      - {alertname: StreamampCheckpointOld, eval_time: 6m, exp_alerts: []}
      - alertname: StreamampCheckpointOld
        eval_time: 9m
        exp_alerts:
          - exp_labels: {job: streamamp, instance: a, severity: warning}
            exp_annotations: {summary: "The last checkpoint is over five minutes old"}

  # A backlog shrinks, then grows.
  - interval: 1m
    input_series:
      - series: streamamp_lag_messages{job="streamamp",instance="a"}
        values: 90000-1000x20 70000+5000x30
    alert_rule_test:
      - {alertname: StreamampFallingBehind, eval_time: 20m, exp_alerts: []}
      - alertname: StreamampFallingBehind
        eval_time: 45m
        exp_alerts:
          - exp_labels: {job: streamamp, instance: a, severity: warning}
            exp_annotations: {summary: "Kafka lag is high and growing"}

  # A leader changes, and later a broker dies.
  - interval: 1m
    input_series:
      - series: streamamp_offline_partitions{job="streamamp",instance="a"}
        values: 0 1 0 0 2x5
    alert_rule_test:
      - {alertname: StreamampPartitionsOffline, eval_time: 1m, exp_alerts: []}
      - alertname: StreamampPartitionsOffline
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: streamamp, instance: a, severity: critical}
            exp_annotations: {summary: "Kafka partitions that a cannot reach: 2"}

  # 1.5% of the records turn malformed, which is under 1% of the two fields' events together.
  - interval: 1m
    input_series:
      - series: streamamp_events_total{job="streamamp",instance="a"}
        values: 0+2000x30
      - series: streamamp_field_events_total{job="streamamp",instance="a",field="user"}
        values: 0+1000x30
      - series: streamamp_field_events_total{job="streamamp",instance="a",field="page"}
        values: 0+1000x30
      - series: streamamp_late_events_total{job="streamamp",instance="a"}
        values: 0+1x30
      - series: streamamp_malformed_events_total{job="streamamp",instance="a"}
        values: 0x15 15+15x14
    alert_rule_test:
      - {alertname: StreamampLosingRecords, eval_time: 14m, exp_alerts: []}
      - alertname: StreamampLosingRecords
        eval_time: 28m
        exp_alerts:
          - exp_labels: {job: streamamp, instance: a, severity: warning}
            exp_annotations: {summary: "Malformed and late records are over 1% of the events counted"}
