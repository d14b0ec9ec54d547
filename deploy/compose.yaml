# The whole service on one machine. docs/guides/deploy.md has the steps.
name: hydrovault

x-hydrovault: &hydrovault
  image: hydrovault:1.1.0
  pull_policy: never # `docker compose build` makes it.
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

# Each process has these itself, so they never pass through the scheduler.
x-s3-keys: &s3-keys
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?set it in deploy/.env}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it in deploy/.env}

x-database: &database
  HYDROVAULT_DATABASE: postgresql://hydrovault@postgres:5432/hydrovault
  PGPASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}

services:
  # Run once. The API refuses every request until a token exists.
  token:
    <<: *hydrovault
    profiles: [setup]
    command: [hydrovault, token, create, admin, --scope=write]
    environment: *database
    restart: "no"
    logging: {driver: none}
    networks: [catalog]
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *hydrovault
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [hydrovault, serve, --host=0.0.0.0, --port=8000]
    environment:
      <<: [*s3-keys, *database]
      # Each store has its own endpoint. AWS_ENDPOINT_URL would catch any store that you add.
      HYDROVAULT_STORES__RAW__URL: s3://hydrovault/raw
      HYDROVAULT_STORES__RAW__ENDPOINT: http://s3:8333
      HYDROVAULT_STORES__ARCHIVE__URL: s3://hydrovault/archive
      HYDROVAULT_STORES__ARCHIVE__ENDPOINT: http://s3:8333
      HYDROVAULT_STORES__RESTORED__URL: s3://hydrovault/restored
      HYDROVAULT_STORES__RESTORED__ENDPOINT: http://s3:8333
      HYDROVAULT_SCHEDULER: tcp://scheduler:8786
      HYDROVAULT_REQUIRE_TOKENS: "true"
      HYDROVAULT_DRAIN_SECONDS: "20"
    # 10 s for open requests, then the drain, then time to close.
    stop_grace_period: 45s
    # It speaks plain HTTP. To serve other machines, put a proxy with TLS in front.
    ports: ["127.0.0.1:8000:8000"]
    networks: [default, catalog, cluster]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8000/readyz")
      interval: 10s
      timeout: 10s
      start_period: 60s
    # Compose stops services in the reverse order, so the workers outlast the API's drain.
    depends_on:
      postgres: {condition: service_healthy}
      s3: {condition: service_started}
      worker: {condition: service_started}

  # Whoever reaches it can run code, so it is on an internal network alone and publishes no port.
  scheduler:
    <<: *hydrovault
    command:
      - dask
      - scheduler
      - --host=scheduler
      - --port=8786
      - --no-dashboard
      - --dashboard-address=127.0.0.1:8787
    networks: [cluster]

  # One for each core: docker compose up --scale worker=8
  worker:
    <<: *hydrovault
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --nthreads=1
      - --no-nanny
      - --memory-limit=2GiB
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    environment:
      <<: *s3-keys
      OPENBLAS_NUM_THREADS: "1"
      DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED: "False"
    deploy:
      replicas: 2
      resources:
        limits: {memory: 2G}
    networks: [default, cluster]
    depends_on: [scheduler, s3]

  postgres:
    image: postgres:15-bookworm
    environment:
      POSTGRES_USER: hydrovault
      POSTGRES_DB: hydrovault
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    volumes: ["catalog:/var/lib/postgresql/data"]
    networks: [catalog]
    healthcheck:
      # Over TCP, which is closed while the image first sets the database up.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=hydrovault]
      interval: 2s
      retries: 30
    restart: unless-stopped

  # Only its S3 side asks for keys, so the others stay on the container's loopback.
  s3:
    image: chrislusf/seaweedfs:4.48
    command:
      - server
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.port=9333
      - -master.telemetry=false
      - -master.volumeSizeLimitMB=1024
      - -volume.port=8080
      - -volume.max=0
      - -volume.preStopSeconds=0
      - -filer.port=8888
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port=8333
      - -s3.port.iceberg=0
      - -s3.port.lance=0
    environment: *s3-keys
    # It holds the only copy of the archives, so it must not be killed while it closes its files.
    stop_grace_period: 60s
    ports: ["127.0.0.1:8333:8333"]
    volumes: ["objects:/data"]
    restart: unless-stopped

networks:
  catalog: {internal: true}
  cluster: {internal: true}

volumes:
  catalog:
  objects:
