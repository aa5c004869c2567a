# Alert rules for streamamp. group="" selects the whole stream.
# Check them with: promtool test rules examples/monitoring/alerts_test.yml
groups:
  - name: streamamp
    rules:
      # An incident may last one window only, so there is no `for`, and it is held for a while.
      - alert: StreamampStreamAlerting
        expr: max_over_time(streamamp_alerting{group=""}[5m]) == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.field }} has changed, gone silent or crossed a threshold"

      - alert: StreamampGroupAlerting
        expr: streamamp_alerting{group!=""} == 1
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.group }} has an incident in {{ $labels.field }}"

      - alert: StreamampManyGroupsAlerting
        expr: streamamp_groups_alerting > on (job, instance) group_left () (0.05 * streamamp_groups)
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} groups of {{ $labels.field }} have an alert"

      - alert: StreamampDown
        expr: up{job="streamamp"} == 0 or streamamp_running == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "No watch is running at {{ $labels.instance }}"

      # A pause of a length that the stream has often had does not fire.
      - alert: StreamampNotCounting
        expr: streamamp_finding{code=~"no-events|malformed|late|missing"} == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is not counting events: {{ $labels.code }}"

      # A quiet stream has nothing new to store.
      - alert: StreamampCheckpointOld
        expr: |
          time() - streamamp_checkpoint_timestamp_seconds > 300
            and rate(streamamp_events_total[2m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The last checkpoint is over five minutes old"

      - alert: StreamampFallingBehind
        expr: streamamp_lag_messages > 10000 and deriv(streamamp_lag_messages[10m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Kafka lag is high and growing"

      # A change of leader takes seconds, and does not fire.
      - alert: StreamampPartitionsOffline
        expr: streamamp_offline_partitions > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Kafka partitions that {{ $labels.instance }} cannot reach: {{ $value }}"

      - alert: StreamampLosingRecords
        expr: |
          rate(streamamp_malformed_events_total[5m]) + rate(streamamp_late_events_total[5m])
            > 0.01 * max without (field) (rate(streamamp_field_events_total[5m]))
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Malformed and late records are over 1% of the events counted"
