# docker compose -f deploy/compose.yml up --build
# Nothing here has a login, so every port is published on loopback only.

x-common: &common
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  jumpwatch:
    <<: *common
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    # For a real feed: run --config /etc/jumpwatch/jumpwatch.toml, with your own file mounted there.
    command: [demo, --config, /etc/jumpwatch/jumpwatch.toml]
    stop_grace_period: 60s
    ports: ["127.0.0.1:9184:9184"]
    volumes:
      - ./demo.toml:/etc/jumpwatch/jumpwatch.toml:ro
      - jumpwatch:/var/lib/jumpwatch

  prometheus:
    <<: *common
    image: prom/prometheus:v2.42.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus

  alertmanager:
    <<: *common
    image: prom/alertmanager:v0.25.0
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

  grafana:
    <<: *common
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/jumpwatch.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  jumpwatch:
  prometheus:
  alertmanager:
