# Set REDIS_PASSWORD and TRANCHERY_API_KEYS, here or in a .env file, then: docker compose up --build
name: tranchery

x-tranchery: &tranchery
  build:
    context: .
    dockerfile: docker/Dockerfile
  restart: unless-stopped
  stop_grace_period: 40s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

x-redis-url: &redis-url
  TRANCHERY_REDIS_URL: redis://:${REDIS_PASSWORD:?set it to letters and digits}@redis:6379/0

services:
  api:
    <<: *tranchery
    command: ["tranchery", "api"]
    environment:
      <<: *redis-url
      TRANCHERY_API_KEYS: ${TRANCHERY_API_KEYS:?set it to NAME:write:SECRET}
      TRANCHERY_SAMPLES: ${TRANCHERY_SAMPLES:-false}
    ports: ["8000:8000"]

  worker:
    <<: *tranchery
    command: ["tranchery", "worker"]
    environment: *redis-url
    healthcheck:
      test: ["CMD", "tranchery", "health", "--worker"]
      interval: 10s
      timeout: 10s
      start_period: 5m

  # Reachable only from the other two: it publishes no port.
  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD}
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory
      - 2gb
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    volumes: ["redis:/data"]
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
      timeout: 3s
      start_period: 1m

volumes:
  redis:
