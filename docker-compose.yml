# Kafka, workers, a simulated fleet, the console and its archive, the notifier and Alertmanager.
# See docs/deployment.md. Every port is published on loopback only.
name: knm

x-knm: &knm
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: &environment
    KNM_CONFIG: /etc/knm/knm.toml
  volumes:
    - &settings ./deploy/knm.toml:/etc/knm/knm.toml:ro
  depends_on:
    kafka: { condition: service_healthy }

x-checks: &checks
  interval: 10s
  timeout: 10s
  start_period: 60s

x-fetch: &fetch "import sys, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(sys.argv[1])"

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    # Setting any property here discards all of the image's own.
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://0.0.0.0:19092,HOST://0.0.0.0:9092,CONTROLLER://localhost:19093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:19093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # A simulated plant writes 2 GB an hour, so each partition keeps only its last 256 MiB.
      KAFKA_LOG_RETENTION_BYTES: 268435456
      KAFKA_LOG_SEGMENT_BYTES: 67108864
    healthcheck:
      <<: *checks
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]

  worker:
    <<: *knm
    command: worker --http 0.0.0.0:9464
    deploy: { replicas: 2 }
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, *fetch, "http://127.0.0.1:9464/readyz"]

  fleet:
    <<: *knm
    command: simulate --plants 6 --faulty 2 --fault F2,F5 --onset 20s --duration forever
    restart: "no" # each start is a new run

  console:
    <<: *knm
    command: console --http 0.0.0.0:8750
    ports: ["127.0.0.1:8750:8750"]
    environment:
      <<: *environment
      KNM_CONSOLE_TOKEN: ${KNM_CONSOLE_TOKEN:?set it in .env to 16 or more random characters}
      KNM_ARCHIVE: postgresql://knm@postgres:5432/knm
      PGPASSWORD: &password ${KNM_ARCHIVE_PASSWORD:-knm}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, *fetch, "http://127.0.0.1:8750/readyz"]

  # No port is published: set KNM_ARCHIVE_PASSWORD before the first start if you add one.
  postgres:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: knm
      POSTGRES_DB: knm
      POSTGRES_PASSWORD: *password
    volumes: ["archive:/var/lib/postgresql/data"]
    healthcheck:
      <<: *checks
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, knm]

  notify:
    <<: *knm
    command: notify --state /var/lib/knm/notify.db --http 0.0.0.0:9465
    volumes: [*settings, "notify:/var/lib/knm"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, *fetch, "http://127.0.0.1:9465/readyz"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=0.0.0.0:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./deploy/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

volumes:
  kafka:
  archive:
  notify:
  alertmanager:
