# POSTGRES_PASSWORD=... HARCUBE_INBOX=/a/folder docker compose --file docker/compose.yaml up --build
# See docs/cluster.md.
name: harcube

x-harcube: &harcube
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped

x-api: &api
  PREFECT_API_URL: http://prefect-server:4200/api

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to a password of your own}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 24

  prefect-server:
    <<: *harcube
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      PREFECT_API_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect@postgres:5432/prefect
      # Apart from the URL, in which some characters would need escaping.
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to a password of your own}
      PREFECT_UI_API_URL: /api
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 36

  work-pool:
    <<: *harcube
    command: prefect work-pool create harcube --type process --overwrite
    restart: "no"
    environment: *api
    depends_on:
      prefect-server:
        condition: service_healthy

  deploy:
    <<: *harcube
    command: prefect --no-prompt deploy --all --prefect-file /etc/harcube/prefect.yaml
    restart: "no"
    environment:
      <<: *api
      HARCUBE_SCHEDULER: tcp://dask-scheduler:8786
    depends_on:
      work-pool:
        condition: service_completed_successfully

  prefect-worker:
    <<: *harcube
    command: prefect worker start --pool harcube --install-policy never
    environment: *api
    volumes:
      - workspace:/data/workspace
      - ${HARCUBE_INBOX:?Set HARCUBE_INBOX to a folder that user 1000 may write to}:/data/inbox
    depends_on:
      deploy:
        condition: service_completed_successfully

  dask-scheduler:
    <<: *harcube
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0
    environment:
      # A compiled fit can keep a worker from answering for minutes.
      DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: None

  dask-worker:
    <<: *harcube
    # By default Dask allows a worker one core's share of the memory, and pauses or kills a fit that needs more.
    command: dask worker tcp://dask-scheduler:8786 --nthreads 1 --memory-limit 0 --no-dashboard
    environment: *api
    volumes:
      - workspace:/data/workspace
    depends_on:
      - dask-scheduler
    deploy:
      replicas: 2

volumes:
  database:
  workspace:
