# inflowcast on PostgreSQL. docs/operations.md has the steps.
name: inflowcast

x-lasting: &lasting
  restart: unless-stopped
  logging:
    driver: local  # which rotates, so that logs cannot fill the disk

services:
  inflowcast:
    <<: *lasting
    build:
      context: ..
      dockerfile: docker/Dockerfile
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    depends_on:
      postgres:
        condition: service_healthy
    env_file: .env
    environment:
      INFLOWCAST_DATABASE: postgresql://inflowcast@postgres/inflowcast
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
    ports:
      # Tokens travel in the clear without TLS: set that up before opening this to the network.
      - 127.0.0.1:8000:8000
    volumes:
      - ./config:/etc/inflowcast:ro
      - state:/var/lib/inflowcast
      - /tmp  # on disk: uploads and restores can be large

  postgres:
    <<: *lasting
    image: postgres:15
    stop_grace_period: 1m
    environment:
      POSTGRES_USER: inflowcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
      POSTGRES_INITDB_ARGS: --data-checksums
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=inflowcast]
      interval: 5s
      retries: 24
    volumes:
      - database:/var/lib/postgresql/data

volumes:
  state:
  database:
