# A trial on one machine: docker compose up --build, then open Grafana at http://127.0.0.1:3000
name: stream-lsh

x-image: &image
  build:
    context: .
    dockerfile: deploy/Dockerfile

x-checks: &checks
  interval: 5s
  timeout: 10s
  retries: 6
  start_period: 2m

services:
  kafka:
    image: apache/kafka:4.4.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    # The changelog must last as long as the worker's state does.
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *checks
      interval: 15s
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
    restart: unless-stopped

  worker:
    <<: *image
    command: [worker]
    environment:
      STREAM_LSH_BROKERS: kafka:19092
      STREAM_LSH_GROUP: stream-lsh
      STREAM_LSH_INPUT: documents
      STREAM_LSH_OUTPUT: duplicates
      STREAM_LSH_UNIQUE: unique
      STREAM_LSH_VERDICTS: verdicts
      STREAM_LSH_WINDOW: 7d
      STREAM_LSH_STORIES: "true"
      STREAM_LSH_STATE: /var/lib/stream-lsh/state
      STREAM_LSH_HTTP: 0.0.0.0:9464
      # Set this where you run compose, to turn /v1 on.
      STREAM_LSH_TOKEN: ${STREAM_LSH_TOKEN:-}
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["state:/var/lib/stream-lsh"]
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/readyz', timeout=5)"]
    stop_grace_period: 1m
    restart: unless-stopped

  producer:
    <<: *image
    command: [produce, /usr/src/stream-lsh/stream_lsh/sample.jsonl]
    environment:
      STREAM_LSH_BROKERS: kafka:19092
      STREAM_LSH_TOPIC: documents
    depends_on:
      worker: {condition: service_healthy}
    restart: "no"

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/stream-lsh.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
    restart: unless-stopped

volumes:
  kafka:
  state:
  prometheus:
