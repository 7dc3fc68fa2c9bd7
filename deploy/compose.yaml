# The whole service on one machine. docs/operations.md says how to start it.
name: paretoq

x-paretoq: &paretoq
  image: paretoq:0.2.0
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  restart: unless-stopped
  stop_grace_period: 1m
  logging: {driver: local}

x-database: &database postgresql://paretoq:${POSTGRES_PASSWORD:?}@postgres:5432/paretoq
x-broker: &broker redis://:${REDIS_PASSWORD:?}@redis:6379/0

x-monitor: &monitor
  test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9100/readyz')"]
  interval: 10s
  start_period: 1m

services:
  postgres:
    image: postgres:17
    command: [postgres, -c, max_connections=400]
    environment:
      POSTGRES_USER: paretoq
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [storage]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, paretoq]
      interval: 5s

  redis:
    image: redis:7.4
    command: [redis-server, --requirepass, "${REDIS_PASSWORD:?}", --save, ""]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  api:
    <<: *paretoq
    command: [serve, --role, api, --host, 0.0.0.0, --port, "8000", --data, /data]
    environment:
      PARETOQ_DB: *database
      PARETOQ_TOKEN: ${PARETOQ_TOKEN:?}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["cases:/data"]
    networks: [default, storage]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *monitor
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/healthz')"]

  coordinator:
    <<: *paretoq
    command: [serve, --role, coordinator, --host, 0.0.0.0, --monitor-port, "9100", --data, /data]
    environment:
      PARETOQ_DB: *database
      PARETOQ_BROKER: *broker
      PARETOQ_TOKEN: ${PARETOQ_TOKEN:?}
    volumes: ["cases:/data"]
    networks: [default, storage]
    depends_on:
      postgres: {condition: service_healthy}
      redis: {condition: service_healthy}
    healthcheck: *monitor

  worker:
    <<: *paretoq
    command: [worker, --concurrency, "1", --memory, "3500", --host, 0.0.0.0, --monitor-port, "9100"]
    environment:
      PARETOQ_BROKER: *broker
      PARETOQ_SERVER: http://api:8000
      PARETOQ_TOKEN: ${PARETOQ_WORKER_TOKEN:-}
    stop_grace_period: 10m
    deploy: {replicas: 2}
    depends_on:
      redis: {condition: service_healthy}
    healthcheck: *monitor

networks:
  default: {}
  storage: {internal: true}

volumes:
  postgres: {}
  cases: {}
