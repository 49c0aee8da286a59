# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a healthy service with short hiccups raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="tremord"}', values: 1x5 0 1x40}
      - {series: 'tremord_detector_state{state="warming_up"}', values: 1x5 0x41}
      - {series: 'tremord_detector_state{state="blind"}', values: 0x5 1 0x40}
      - {series: tremord_detector_lag_seconds, values: 3x5 300 200 100 3x38}
      - {series: tremord_detector_failures_total, values: 0x47}
      - {series: tremord_seedlink_connected, values: 1x5 0 0 1x39}
      - {series: tremord_mqtt_connected, values: 1x5 0 1x40}
      - {series: tremord_outbox_messages, values: 0x5 2 0x40}
      - {series: tremord_storage_ok, values: 1x47}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[45m])', eval_time: 45m, exp_samples: []}

  - name: a daemon that stops answering
    interval: 1m
    input_series:
      - {series: 'up{job="tremord", instance="a"}', values: 1 0x5}
    alert_rule_test:
      - alertname: TremordDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: tremord, instance: a}
            exp_annotations: {summary: "a does not answer, so nothing is being watched"}

  - name: detectors that do not watch
    interval: 1m
    input_series:
      - {series: 'tremord_detector_state{detector="north", state="blind"}', values: 0 1x40}
      - {series: 'tremord_detector_state{detector="south", state="blind"}', values: 0x40}
      - {series: 'tremord_detector_state{detector="south", state="warming_up"}', values: 1x40}
      - {series: 'tremord_detector_lag_seconds{detector="north"}', values: 0+60x40}
      - {series: 'tremord_detector_failures_total{detector="south"}', values: 0 0 1x40}
    alert_rule_test:
      - alertname: TremordBlind
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, detector: north, state: blind}
            exp_annotations: {summary: Detector north is blind; /readyz says why}
      - alertname: TremordNeverReady
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, detector: south, state: warming_up}
            exp_annotations: {summary: Detector south has been warming up for 30 minutes}
      - alertname: TremordLagging
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, detector: north}
            exp_annotations: {summary: Detector north is 7m 0s behind}
      - alertname: TremordDetectorFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, detector: south}
            exp_annotations: {summary: Detector south was restarted after an internal error; see the log}
      - {alertname: TremordDetectorFailing, eval_time: 20m, exp_alerts: []}

  - name: lost connections and a full disk
    interval: 1m
    input_series:
      - {series: 'tremord_seedlink_connected{server="feed:18000"}', values: 0x10}
      - {series: 'tremord_mqtt_connected{instance="a"}', values: 0x10}
      - {series: 'tremord_storage_ok{instance="a"}', values: 0x10}
    alert_rule_test:
      - alertname: TremordFeedDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, server: "feed:18000"}
            exp_annotations: {summary: "SeedLink server feed:18000 cannot be reached"}
      - alertname: TremordBrokerDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a has no connection to its broker; alarms wait on disk}
      - alertname: TremordStorageFailing
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a cannot write to its state_dir}

  - name: an outbox that grows or is stuck, but not one that drains
    interval: 1m
    input_series:
      - {series: 'tremord_outbox_messages{instance="growing"}', values: 0+1x15}
      - {series: 'tremord_outbox_messages{instance="stuck"}', values: 0 2x15}
      - {series: 'tremord_outbox_messages{instance="draining"}', values: 100-5x15}
    alert_rule_test:
      - alertname: TremordOutboxGrowing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, instance: growing}
            exp_annotations: {summary: 12 alarm messages on growing have not been delivered}
          - exp_labels: {severity: critical, instance: stuck}
            exp_annotations: {summary: 2 alarm messages on stuck have not been delivered}
