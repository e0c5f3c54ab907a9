# Written by `wolfepack compose`. Start it with `docker compose up`.
# The answer lands in ./out, and the dashboard is at http://127.0.0.1:8000.

x-container: &container
  image: ${WOLFEPACK_IMAGE:-wolfepack:0.1.0}
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-party: &party
  <<: *container
  user: ${WOLFEPACK_USER:-1000:1000}
  restart: on-failure:3
  depends_on:
    setup: {condition: service_completed_successfully}
  environment:
    WOLFEPACK_COORDINATOR: "coordinator:7700"
    WOLFEPACK_KEYS: "/party"
    OMP_NUM_THREADS: "1"

x-agent: &agent
  <<: *party
  networks: [swarm]
  healthcheck:
    test:
      - CMD
      - python
      - -Sc
      - import socket; assert socket.create_connection(("127.0.0.1", 7701)).recv(1)
    interval: 5s
    start_period: 1m

services:
  # Makes the keys, once, and hands each folder to its user: the one step that takes root.
  setup:
    <<: *container
    build:
      context: "."
      args:
        BASE: ${WOLFEPACK_BASE:-python:3.13-slim}
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    environment:
      PARTY: ${WOLFEPACK_USER:-1000:1000}
    entrypoint:
      - sh
      - -ec
      - |
        if ! cmp -s /keys/coordinator/public.json /keys/agent-3/public.json; then
          rm -f /keys/*/secret.json
          wolfepack keys /keys --agents 4 >/dev/null
        fi
        chown -R "$$PARTY" /keys/*
        chown "$$(stat -c %u /problem.toml):$${PARTY#*:}" /out
        chmod g+rwx /out
    volumes:
      - ./out:/out
      - {type: bind, source: "./examples/compose/problem.toml", target: /problem.toml, read_only: true}
      - coordinator:/keys/coordinator
      - agent-0:/keys/agent-0
      - agent-1:/keys/agent-1
      - agent-2:/keys/agent-2
      - agent-3:/keys/agent-3

  coordinator:
    <<: *party
    hostname: coordinator
    command: [coordinator, "/problem/problem.toml", --listen, "0.0.0.0:7700", --out, /out,
              --http, "0.0.0.0:8000", --http-hosts, "coordinator,${WOLFEPACK_HTTP_HOSTS:-}",
              --stay]
    networks: [swarm, dashboard]
    ports: ["127.0.0.1:${WOLFEPACK_PORT:-8000}:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -Sc
        - >-
          import http.client; web = http.client.HTTPConnection("127.0.0.1", 8000);
          web.request("GET", "/healthz"); assert web.getresponse().status == 200
      interval: 5s
      start_period: 1m
    volumes:
      - coordinator:/party:ro
      - ./out:/out
      - {type: bind, source: "./examples/compose/problem.toml", target: "/problem/problem.toml", read_only: true}

  agent-0:
    <<: *agent
    hostname: agent-0
    command: [agent, "/problem/problem.toml", --advertise, "agent-0:7701", --out, /party/out]
    volumes:
      - agent-0:/party
      - {type: bind, source: "./examples/compose/problem.toml", target: "/problem/problem.toml", read_only: true}
      - {type: bind, source: "./examples/compose/site-0.csv", target: "/problem/site-0.csv", read_only: true}

  agent-1:
    <<: *agent
    hostname: agent-1
    command: [agent, "/problem/problem.toml", --advertise, "agent-1:7701", --out, /party/out]
    volumes:
      - agent-1:/party
      - {type: bind, source: "./examples/compose/problem.toml", target: "/problem/problem.toml", read_only: true}
      - {type: bind, source: "./examples/compose/site-1.csv", target: "/problem/site-1.csv", read_only: true}

  agent-2:
    <<: *agent
    hostname: agent-2
    command: [agent, "/problem/problem.toml", --advertise, "agent-2:7701", --out, /party/out]
    volumes:
      - agent-2:/party
      - {type: bind, source: "./examples/compose/problem.toml", target: "/problem/problem.toml", read_only: true}
      - {type: bind, source: "./examples/compose/site-2.csv", target: "/problem/site-2.csv", read_only: true}

  agent-3:
    <<: *agent
    hostname: agent-3
    command: [agent, "/problem/problem.toml", --advertise, "agent-3:7701", --out, /party/out]
    volumes:
      - agent-3:/party
      - {type: bind, source: "./examples/compose/problem.toml", target: "/problem/problem.toml", read_only: true}
      - {type: bind, source: "./examples/compose/site-3.csv", target: "/problem/site-3.csv", read_only: true}

networks:
  swarm: {internal: true}
  dashboard: {}

volumes:
  coordinator: {}
  agent-0: {}
  agent-1: {}
  agent-2: {}
  agent-3: {}
