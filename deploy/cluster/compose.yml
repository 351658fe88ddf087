# NATS_PASSWORD=… docker compose -f deploy/cluster/compose.yml up --build --scale worker=3
# Three brokers, a publisher of Coinbase's trades, workers, and a Prometheus that finds them; see docs/cluster.md.

x-common: &common
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-broker: &broker
  <<: *common
  image: nats:2.14

x-jumpwatch: &jumpwatch
  <<: *common
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  depends_on: [nats1, nats2, nats3]
  stop_grace_period: 30s
  environment:
    NATS_USER: jumpwatch
    NATS_PASSWORD: ${NATS_PASSWORD:?choose a password for the brokers}
    JUMPWATCH_REPLICAS: "3"

services:
  nats1:
    <<: *broker
    command: [--config, /etc/nats/nats.conf, --name, nats1]
    environment: [NATS_PASSWORD]
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats1:/data"]

  nats2:
    <<: *broker
    command: [--config, /etc/nats/nats.conf, --name, nats2]
    environment: [NATS_PASSWORD]
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats2:/data"]

  nats3:
    <<: *broker
    command: [--config, /etc/nats/nats.conf, --name, nats3]
    environment: [NATS_PASSWORD]
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats3:/data"]

  publisher:
    <<: *jumpwatch
    command: publish --feed coinbase --symbols BTC-USD,ETH-USD,SOL-USD --to nats://nats1:4222,nats://nats2:4222,nats://nats3:4222

  # Give all workers the same settings and sinks, by mounting one file for --config.
  worker:
    <<: *jumpwatch
    command: run --feed nats --url nats://nats1:4222,nats://nats2:4222,nats://nats3:4222

  prometheus:
    <<: *common
    image: prom/prometheus:v2.42.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/cluster/prometheus.yml:ro
      - ../rules.yml:/etc/prometheus/rules.yml:ro
    command: [--config.file=/etc/prometheus/cluster/prometheus.yml, --storage.tsdb.path=/prometheus]

volumes:
  nats1:
  nats2:
  nats3:
