apiVersion: 1
providers:
  - name: tremord
    type: file
    options:
      path: /etc/grafana/dashboards
