# python3 -m deploy.passwords && docker compose up --build
# Grafana is then at http://127.0.0.1:3000, and the control room at :8080. Their passwords are in
# .env. See docs/docker.md.
name: gatetwin

x-service: &service
  restart: unless-stopped
  # Docker's default keeps a log until the disk is full.
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "5" }

x-gatetwin: &gatetwin
  <<: *service
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - &settings ./deploy/fleet.toml:/etc/gatetwin/fleet.toml:ro

# The image has Python, but no curl.
x-probe: &probe import sys, urllib.request as u; u.build_opener(u.ProxyHandler({})).open(sys.argv[1])

x-patience: &patience
  interval: 15s
  timeout: 10s
  retries: 4
  start_period: 5m

services:
  kafka:
    image: apache/kafka:4.3.1
    <<: *service
    ports:
      - 127.0.0.1:${GATETWIN_KAFKA_PORT:-9092}:9092
    # One property given here discards all of the image's defaults, so the set is complete.
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:29093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:29092,HOST://:9092,CONTROLLER://localhost:29093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:29092,HOST://127.0.0.1:${GATETWIN_KAFKA_PORT:-9092}
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:29092"]
      interval: 15s
      timeout: 15s
      retries: 10

  influxdb:
    image: influxdb:2.9.1
    <<: *service
    ports:
      - 127.0.0.1:${GATETWIN_INFLUXDB_PORT:-8086}:8086
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${GATETWIN_INFLUXDB_PASSWORD:?run python3 -m deploy.passwords}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: &token ${GATETWIN_INFLUXDB_TOKEN:?run python3 -m deploy.passwords}
      DOCKER_INFLUXDB_INIT_ORG: gatetwin
      # Set-up needs a bucket, but cannot give it yearly shards. Workers make the real ones.
      DOCKER_INFLUXDB_INIT_BUCKET: setup
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      test: [CMD, curl, -fsS, "http://127.0.0.1:8086/health"]
      interval: 5s
      timeout: 5s
      retries: 30

  grafana:
    image: grafana/grafana:13.2.3
    <<: *service
    ports:
      - 127.0.0.1:${GATETWIN_GRAFANA_PORT:-3000}:3000
    environment:
      GATETWIN_INFLUXDB_TOKEN: *token
      GF_SECURITY_ADMIN_PASSWORD: ${GATETWIN_GRAFANA_PASSWORD:?run python3 -m deploy.passwords}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      # For the mail of its alert rules. Grafana ignores a variable that is empty.
      GF_SMTP_ENABLED: ${GF_SMTP_ENABLED:-false}
      GF_SMTP_HOST: ${GF_SMTP_HOST:-}
      GF_SMTP_USER: ${GF_SMTP_USER:-}
      GF_SMTP_PASSWORD: ${GF_SMTP_PASSWORD:-}
      GF_SMTP_FROM_ADDRESS: ${GF_SMTP_FROM_ADDRESS:-}
      GF_SMTP_STARTTLS_POLICY: ${GF_SMTP_STARTTLS_POLICY:-}
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on:
      influxdb: { condition: service_healthy }
    healthcheck:
      test: [CMD, wget, -qO-, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      retries: 30

  # It publishes no port and keeps its state in Kafka, so `--scale worker=N` works. Its health
  # check is on the container's own loopback.
  worker:
    <<: *gatetwin
    command: [worker, --config, /etc/gatetwin/fleet.toml, --port, "8081"]
    stop_grace_period: 30s
    environment:
      GATETWIN_INFLUXDB_TOKEN: *token
      GATETWIN_LOG_FORMAT: &format ${GATETWIN_LOG_FORMAT:-text}
    depends_on: &servers
      kafka: { condition: service_healthy }
      influxdb: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, *probe, "http://127.0.0.1:8081/healthz"]

  # Exactly one: its volume holds the acknowledgements, the audit trail and unsent notifications.
  control-room:
    <<: *gatetwin
    command: [control-room, --config, /etc/gatetwin/fleet.toml, --host, 0.0.0.0, --port, "8080"]
    stop_grace_period: 30s
    ports:
      - 127.0.0.1:${GATETWIN_PAGE_PORT:-8080}:8080
    environment:
      GATETWIN_INFLUXDB_TOKEN: *token
      # Inside its container it listens on every address, which it does only for users.
      GATETWIN_OPERATOR_TOKEN: ${GATETWIN_OPERATOR_TOKEN:?run python3 -m deploy.passwords}
      GATETWIN_SCREEN_TOKEN: ${GATETWIN_SCREEN_TOKEN:?run python3 -m deploy.passwords}
      GATETWIN_LOG_FORMAT: *format
      GATETWIN_SMTP_PASSWORD: ${GATETWIN_SMTP_PASSWORD:-}
      GATETWIN_WEBHOOK_URL: ${GATETWIN_WEBHOOK_URL:-}
      GATETWIN_WEBHOOK_TOKEN: ${GATETWIN_WEBHOOK_TOKEN:-}
      GATETWIN_WEBHOOK_KEY: ${GATETWIN_WEBHOOK_KEY:-}
    volumes:
      - *settings
      - control-room:/data
    depends_on: *servers
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, *probe, "http://127.0.0.1:8080/healthz"]

  simulator:
    <<: *gatetwin
    command: [simulate, --config, /etc/gatetwin/fleet.toml, --live, --truth, /tmp/truth.csv]
    environment:
      GATETWIN_LOG_FORMAT: *format
    depends_on:
      kafka: { condition: service_healthy }
    # It has no port, and begins this file when it starts to send.
    healthcheck:
      <<: *patience
      test: [CMD, test, -s, /tmp/truth.csv]

volumes:
  kafka:
  influxdb:
  influxdb-config:
  grafana:
  control-room:
