# docs/operating/deployment.md says how to start, upgrade and restore this. The variables come from .env.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local
    options: { max-size: 10m, max-file: "3" }

x-hobit: &hobit
  <<: *service
  build: .
  init: true
  cap_drop: [ALL]
  environment:
    HOBIT_URL: https://${HOBIT_DOMAIN:?Set it in .env}
    # The network `store` leads nowhere else.
    # Without POSTGRES_APP_PASSWORD, the owner's login serves too, and `hobit check --deploy` warns.
    DATABASE_URL: postgresql://hobit${POSTGRES_APP_PASSWORD:+_app}:${POSTGRES_APP_PASSWORD:-${POSTGRES_HOBIT_PASSWORD:?Set it in .env}}@postgres:5432/hobit?sslmode=disable
    DATABASE_OWNER_URL: postgresql://hobit:${POSTGRES_HOBIT_PASSWORD:?Set it in .env}@postgres:5432/hobit?sslmode=disable
    REDIS_URL: redis://:${REDIS_PASSWORD:?Set it in .env}@redis:6379/0
    SMTP_URL: ${SMTP_URL:?Set it in .env}
    HOBIT_MAIL_FROM: ${HOBIT_MAIL_FROM:?Set it in .env}
    HOBIT_BACKUP_KEY: ${HOBIT_BACKUP_KEY:-}
  volumes:
    - data:/data
    - backups:/backups
  networks: [store]
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }

x-check: &check
  interval: 15s
  timeout: 10s
  retries: 4
  start_period: 2m

services:
  # It believes the proxy's headers, so it publishes no port.
  web:
    <<: *hobit
    command: [hobit, serve, --only, web, --host, 0.0.0.0, --port, "8000"]
    networks: [store, front]
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as web; web.build_opener(web.ProxyHandler({})).open('http://127.0.0.1:8000/health/live/')"]

  worker:
    <<: *hobit
    command: [hobit, serve, --only, worker]
    networks: [store, mail]
    healthcheck:
      <<: *check
      test: [CMD-SHELL, 'find "$$HOBIT_HOME/pulses/worker@$$(uname -n)" -mmin -1 | grep -q .']

  simulator:
    <<: *hobit
    command: [hobit, serve, --only, simulator]
    # Containers share the processor by this, whatever their processes' niceness.
    cpu_shares: 128
    healthcheck:
      <<: *check
      test: [CMD-SHELL, 'find "$$HOBIT_HOME/pulses/simulator@$$(uname -n)" -mmin -1 | grep -q .']

  beat:
    <<: *hobit
    command: [hobit, serve, --only, beat]
    healthcheck:
      <<: *check
      test: [CMD-SHELL, 'find "$$HOBIT_HOME/pulses/beat@$$(uname -n)" -mmin -1 | grep -q .']

  postgres:
    <<: *service
    image: postgres:16-bookworm
    # A statement, an error's text and its DETAIL can each quote a value.
    command: [postgres, -c, log_min_messages=log, -c, log_min_error_statement=panic, -c, log_error_verbosity=terse]
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_SUPERUSER_PASSWORD:?Set it in .env}
      POSTGRES_HOBIT_PASSWORD: ${POSTGRES_HOBIT_PASSWORD:?Set it in .env}
      POSTGRES_APP_PASSWORD: ${POSTGRES_APP_PASSWORD:-}
      POSTGRES_INITDB_ARGS: --encoding=UTF8 --no-locale --data-checksums --auth-host=scram-sha-256
    shm_size: 256m
    stop_grace_period: 1m
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./deploy/create-database.sql:/docker-entrypoint-initdb.d/create-database.sql:ro
      - ./deploy/create-serving-role.sql:/docker-entrypoint-initdb.d/create-serving-role.sql:ro
    networks: [store]
    healthcheck:
      <<: *check
      # Over TCP, because the server that sets up a new volume listens on its socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, postgres]

  # It only wakes workers, so it keeps nothing.
  redis:
    <<: *service
    image: redis:7.2-bookworm
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?Set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set it in .env}
    networks: [store]
    healthcheck:
      <<: *check
      test: [CMD-SHELL, redis-cli -p 6379 ping | grep -q PONG]

  proxy:
    <<: *service
    image: caddy:2-alpine
    command: [caddy, run, --config, /etc/caddy/Caddyfile, --adapter, caddyfile]
    environment:
      HOBIT_DOMAIN: ${HOBIT_DOMAIN:?Set it in .env}
    ports: ["80:80", "443:443"]
    volumes:
      - certificates:/data
      - ./deploy/Caddyfile:/etc/caddy/Caddyfile:ro
    networks: [front]
    depends_on: [web]
    healthcheck:
      <<: *check
      test: [CMD, nc, -z, 127.0.0.1, "443"]

networks:
  store: { internal: true }
  front: {}
  mail: {}

volumes:
  data: {}
  backups: {}
  postgres: {}
  certificates: {}
