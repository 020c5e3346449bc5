# One Kafka node and two workers: docker compose -f docker/compose.yaml up --build
# For four workers, add: --scale worker=4
name: driftwire

services:
  kafka:
    image: apache/kafka:4.2.0
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 10s
      timeout: 15s
      retries: 12

  worker:
    build: {context: .., dockerfile: docker/Dockerfile}
    depends_on:
      kafka: {condition: service_healthy}
    deploy: {replicas: 2}
    restart: unless-stopped
    stop_grace_period: 30s
    ports: ["127.0.0.1::8480"]  # `docker compose port worker 8480` shows the one that was picked
    volumes:
      - ../topics.yaml:/etc/driftwire/topics.yaml:ro
      - workers:/var/lib/driftwire  # each worker locks a folder of its own in it
    environment:
      DRIFTWIRE_CONFIG: /etc/driftwire/topics.yaml
      DRIFTWIRE_BROKERS: kafka:19092
      DRIFTWIRE_HTTP_TOKEN: ${DRIFTWIRE_HTTP_TOKEN:-}  # the dashboard stays shut without one

volumes:
  kafka:
  workers:
