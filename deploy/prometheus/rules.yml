# The first group watches the service, and the second the ground.
groups:
  - name: tremord
    rules:
      - alert: TremordDown
        expr: up{job="tremord"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so nothing is being watched"

      - alert: TremordBlind
        expr: tremord_detector_state{state="blind"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Detector {{ $labels.detector }} is blind; /readyz says why"

      # A third or more, as for notices: a large network is seldom whole. A blind detector has its own rule.
      - alert: TremordStationsMissing
        expr: >-
          tremord_detector_stations_missing > 0
          and 2 * tremord_detector_stations_missing >= tremord_detector_stations
          and max without (state) (tremord_detector_state{state=~"watching|alarm"}) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Detector {{ $labels.detector }} has lost {{ $value }} of its stations; /readyz names them"

      - alert: TremordNeverReady
        expr: tremord_detector_state{state="warming_up"} == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Detector {{ $labels.detector }} has been warming up for 30 minutes"

      - alert: TremordLagging
        expr: tremord_detector_lag_seconds > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Detector {{ $labels.detector }} is {{ $value | humanizeDuration }} behind"

      - alert: TremordDetectorFailing
        expr: increase(tremord_detector_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Detector {{ $labels.detector }} was restarted after an internal error; see the log"

      - alert: TremordFeedDown
        expr: tremord_seedlink_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "SeedLink server {{ $labels.server }} cannot be reached"

      - alert: TremordBrokerDown
        expr: tremord_mqtt_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no connection to its broker; alarms wait on disk"

      # Also when it holds steady: one alarm that never leaves matters as much. Not while it drains.
      - alert: TremordOutboxGrowing
        expr: tremord_outbox_messages > 0 and delta(tremord_outbox_messages[5m]) >= 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} alarm messages on {{ $labels.instance }} have not been delivered"

      - alert: TremordStorageFailing
        expr: tremord_storage_ok == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its state_dir"

      - alert: TremordNoticesFailing
        expr: tremord_notify_ok == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Notices to {{ $labels.sink }} fail and are waiting; /readyz says why"

  - name: tremord-ground
    rules:
      # Most alarms start and end between two scrapes, so only the counter sees them.
      - alert: TremordSeismicAlarm
        expr: >-
          increase(tremord_alarms_total[5m]) > 0
          or max without (state) (tremord_detector_state{state="alarm"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "Detector {{ $labels.detector }} has raised a seismic alarm"

      # A detector learns its background, and this level never does. 1 µm/s is an example: set your site's.
      # The median, so that one noisy station raises nothing.
      - alert: TremordRsamHigh
        expr: quantile without (stream) (0.5, tremord_station_rsam{unit="m/s"}) > 1e-6
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The median RSAM of {{ $labels.detector }} is {{ $value | humanize }}m/s"
