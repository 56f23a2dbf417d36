# A Ray cluster, and an MLflow server on PostgreSQL. From this folder:
#   docker compose build
#   docker compose run --rm runner experiment=bifurcation
name: sparse-bsde

x-image: &image
  image: sparse-bsde
  pull_policy: never  # it is built here: an image of that name in a registry is a stranger's
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-ray-node: &ray-node
  <<: *image
  networks: [cluster]
  shm_size: 1gb
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN_PATH: /var/opt/ray-token/token  # the head writes a random one on its first start

x-checks: &checks
  interval: 5s
  timeout: 5s
  retries: 5
  start_period: 120s

x-ray-check: &ray-check
  <<: *checks
  test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/6380"]

services:
  # Writes a random password on the first start, bare for PostgreSQL's image and as a pgpass file for MLflow.
  password:
    <<: *image
    build: {context: .., dockerfile: docker/Dockerfile}
    network_mode: none
    volumes: ["database-password:/var/opt/database-password"]
    entrypoint:
      - sh
      - -ec
      - |
        umask 077
        cd /var/opt/database-password
        test -s password || python -c 'import secrets; print(secrets.token_hex(32))' >password
        test -s pgpass || sed 's/^/*:*:*:*:/' password >pgpass

  postgres:
    image: docker.io/library/postgres:15-bookworm
    restart: unless-stopped
    depends_on:
      password: {condition: service_completed_successfully}
    networks: [database]
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD_FILE: /var/opt/database-password/password
    volumes:
      - database:/var/lib/postgresql/data
      - database-password:/var/opt/database-password:ro
    healthcheck:
      <<: *checks
      # Over TCP: while it sets itself up, the image runs a temporary server on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=mlflow]

  mlflow:
    <<: *image
    restart: unless-stopped
    depends_on:
      postgres: {condition: service_healthy}
    networks: [cluster, database, published]
    ports: ["127.0.0.1:${MLFLOW_PORT:-5000}:5000"]
    command:
      - ui
      - --host=0.0.0.0
      - tracking.uri=postgresql+psycopg2://mlflow@postgres/mlflow
      - output_dir=/var/opt/results
      - --
      - --allowed-hosts=mlflow:5000,localhost:*,127.0.0.1:*
    environment:
      PGPASSFILE: /var/opt/database-password/pgpass
    volumes:
      - results:/var/opt/results
      - database-password:/var/opt/database-password:ro
    healthcheck:
      <<: *checks
      # Not /health, which answers even when the database is gone or the host name is refused.
      test:
        - CMD
        - python
        - -c
        - |
          from urllib.request import ProxyHandler, build_opener
          build_opener(ProxyHandler({})).open("http://mlflow:5000/api/2.0/mlflow/experiments/search?max_results=1")

  head:
    <<: *ray-node
    restart: unless-stopped
    command: [head, --host=head, --, --num-cpus=0, --node-manager-port=6380, --object-store-memory=200000000]
    volumes: ["ray-token:/var/opt/ray-token"]
    healthcheck: *ray-check

  worker:
    <<: *ray-node
    restart: unless-stopped
    depends_on:
      head: {condition: service_healthy}
    deploy:
      replicas: ${WORKERS:-2}
    # Without these two figures, every worker would offer Ray the whole machine.
    mem_limit: ${WORKER_MEMORY:-4g}
    command:
      - worker
      - head:6379
      - --
      - --num-cpus=${WORKER_CPUS:-1}
      - --node-manager-port=6380
      - --object-store-memory=200000000
    volumes: ["ray-token:/var/opt/ray-token:ro"]
    healthcheck: *ray-check

  runner:
    <<: *ray-node
    profiles: [runner]  # `docker compose up` leaves it out
    depends_on:
      worker: {condition: service_healthy}
      mlflow: {condition: service_healthy}
    entrypoint:
      - tini
      - --
      - sparse-bsde
      - run
      - executor.address=head:6379
      - tracking.uri=http://mlflow:5000
      - output_dir=/var/opt/results
    command: [name=first, problem=financial, "problem.dim=2,5", "method=direct,picard", "seed=range(3)"]
    volumes:
      - results:/var/opt/results
      - ray-token:/var/opt/ray-token:ro

networks:
  cluster: {internal: true}
  database: {internal: true}
  published: {}  # Docker publishes no port from an internal network

volumes:
  database:
  database-password:
  ray-token:
  results:
