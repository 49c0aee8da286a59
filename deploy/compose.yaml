# The demo, with a broker, Prometheus and a dashboard:  docker compose -f deploy/compose.yaml up --build
# There are no accounts or passwords, and so every port is published on this host's loopback only.
name: tremord

x-confined: &confined
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  cap_drop: [ALL]

services:
  tremord:
    <<: *confined
    build: ..
    image: tremord:0.1.0
    pull_policy: build
    # For your own network, remove this line and mount your config as shown below.
    command: [demo, --listen, "0.0.0.0:9480", --broker, "mosquitto:1883"]
    volumes:
      - state:/var/lib/tremord
      # - ./tremord.toml:/etc/tremord/tremord.toml:ro
    read_only: true
    tmpfs: [/tmp]
    stop_grace_period: 30s
    ports: ["127.0.0.1:9480:9480"]
    depends_on: [mosquitto]

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tremord.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/tremord.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/tremord.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/tremord.json:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  state:
  mosquitto:
  prometheus:
