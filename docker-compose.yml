# Set POSTGRES_PASSWORD (letters and digits) and VOLCAST_API_KEYS, in the environment or in .env.
# Any other VOLCAST_* setting may go in .env too.
x-volcast: &volcast
  # Only `migrate` builds it: services that build the same image at once race to name it.
  image: volcast:local
  pull_policy: never
  init: true
  restart: unless-stopped
  stop_grace_period: 45s
  env_file:
    - path: .env
      required: false
  environment:
    VOLCAST_DATABASE_URL: postgresql://volcast:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}@postgres:5432/volcast
    VOLCAST_REDIS_URL: redis://redis:6379/0
    VOLCAST_API_KEYS: ${VOLCAST_API_KEYS:?set VOLCAST_API_KEYS}
    VOLCAST_API_PROCESSES: ${VOLCAST_API_PROCESSES:-2}
  volumes:
    - kernels:/data
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

x-heartbeat: &heartbeat
  interval: 30s
  timeout: 20s
  start_period: 300s

services:
  migrate:
    <<: *volcast
    build: .
    pull_policy: build
    command: ["volcast", "migrate"]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *volcast
    command: ["volcast", "serve", "--host", "0.0.0.0", "--port", "8000"]
    ports:
      - "${VOLCAST_PUBLISH:-127.0.0.1:8000}:8000"
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      timeout: 5s
      start_period: 180s

  worker:
    <<: *volcast
    command: ["volcast", "worker"]
    healthcheck:
      <<: *heartbeat
      test: ["CMD", "volcast", "check", "--only", "worker"]

  scheduler:
    <<: *volcast
    command: ["volcast", "scheduler"]
    healthcheck:
      <<: *heartbeat
      test: ["CMD", "volcast", "check", "--only", "scheduler"]

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: volcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "volcast"]
      interval: 5s
      retries: 12

  # Holds only the cache and wake-up messages, so it keeps nothing on disk.
  redis:
    image: redis:7
    restart: unless-stopped
    command: ["redis-server", "--save", "", "--maxmemory", "1gb", "--maxmemory-policy", "volatile-lru"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

volumes:
  database:
  kernels:
