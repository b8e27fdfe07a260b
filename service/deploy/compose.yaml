# Two replicas behind Envoy, with Prometheus and Grafana. Ports are published on loopback only.
name: mcnoma

services:
  mcnoma:
    build: ../..
    image: mcnoma:0.1.0
    environment:  # about a tenth of a second's calls, so that in an overload they are still in time
      MCNOMA_MAX_QUEUED_CALLS: "256"
    deploy:
      replicas: 2
    mem_limit: 2g
    stop_grace_period: 30s
    restart: unless-stopped

  envoy:
    image: envoyproxy/envoy:v1.40.0
    volumes: ["./envoy.yaml:/etc/envoy/envoy.yaml:ro"]
    ports: ["127.0.0.1:50051:50051"]
    mem_limit: 1g
    depends_on: [mcnoma]

  prometheus:
    image: prom/prometheus:v2.42.0
    volumes: ["./prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:11.6.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/mcnoma.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/mcnoma.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/mcnoma.json:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
