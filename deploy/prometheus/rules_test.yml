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

  - name: half of a network is cut for three minutes, beside one that lacks a station and one that is blind
    interval: 1m
    input_series:
      - {series: 'tremord_detector_stations_missing{detector="cut"}', values: 0 3 3 3 0 0}
      - {series: 'tremord_detector_stations{detector="cut"}', values: 6 3 3 3 6 6}
      - {series: 'tremord_detector_state{detector="cut", state="watching"}', values: 1x5}
      - {series: 'tremord_detector_stations_missing{detector="large"}', values: 1x5}
      - {series: 'tremord_detector_stations{detector="large"}', values: 19x5}
      - {series: 'tremord_detector_state{detector="large", state="watching"}', values: 1x5}
      - {series: 'tremord_detector_stations_missing{detector="blind"}', values: 1x5}
      - {series: 'tremord_detector_stations{detector="blind"}', values: 0x5}
      - {series: 'tremord_detector_state{detector="blind", state="watching"}', values: 0x5}
    alert_rule_test:
      - alertname: TremordStationsMissing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, detector: cut}
            exp_annotations: {summary: "Detector cut has lost 3 of its stations; /readyz names them"}
      - {alertname: TremordStationsMissing, eval_time: 4m, exp_alerts: []}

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

  - name: notices that keep failing, but not one that is retried
    interval: 1m
    input_series:
      - {series: 'tremord_notify_ok{sink="duty"}', values: 1 0x10}
      - {series: 'tremord_notify_ok{sink="chat"}', values: 1x4 0 0 1x4}
    alert_rule_test:
      - alertname: TremordNoticesFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, sink: duty}
            exp_annotations: {summary: Notices to duty fail and are waiting; /readyz says why}

  - name: an alarm between two scrapes, one that goes on, and a restart
    interval: 1m
    input_series:
      - {series: 'tremord_alarms_total{detector="brief"}', values: 0 0 1x20}
      - {series: 'tremord_detector_state{detector="brief", state="alarm"}', values: 0x22}
      - {series: 'tremord_alarms_total{detector="long"}', values: 0 0 1x20}
      - {series: 'tremord_detector_state{detector="long", state="alarm"}', values: 0 0 1x20}
      - {series: 'tremord_alarms_total{detector="restarted"}', values: 7 7 0x20}
    alert_rule_test:
      - alertname: TremordSeismicAlarm
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, detector: brief}
            exp_annotations: {summary: Detector brief has raised a seismic alarm}
          - exp_labels: {severity: warning, detector: long}
            exp_annotations: {summary: Detector long has raised a seismic alarm}
      - alertname: TremordSeismicAlarm
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, detector: long}
            exp_annotations: {summary: Detector long has raised a seismic alarm}

  - name: RSAM that is high on most stations, but not on one, nor in counts
    interval: 1m
    input_series:
      - {series: 'tremord_station_rsam{detector="high", stream="A", unit="m/s"}', values: 0.000002x15}
      - {series: 'tremord_station_rsam{detector="high", stream="B", unit="m/s"}', values: 0.000003x15}
      - {series: 'tremord_station_rsam{detector="high", stream="C", unit="m/s"}', values: 0.0000001x15}
      - {series: 'tremord_station_rsam{detector="one", stream="A", unit="m/s"}', values: 0.001x15}
      - {series: 'tremord_station_rsam{detector="one", stream="B", unit="m/s"}', values: 0.0000001x15}
      - {series: 'tremord_station_rsam{detector="one", stream="C", unit="m/s"}', values: 0.0000001x15}
      - {series: 'tremord_station_rsam{detector="raw", stream="A", unit="counts"}', values: 500x15}
    alert_rule_test:
      - {alertname: TremordRsamHigh, eval_time: 9m, exp_alerts: []}
      - alertname: TremordRsamHigh
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, detector: high, unit: m/s}
            exp_annotations: {summary: The median RSAM of high is 2um/s}
