# Written by scripts/refresh-compose. `docker compose up` runs the scenario and leaves the results in ./runs/.

x-container: &container
  # The images are built here, each by one of the services that use it.
  pull_policy: never
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # No outside name server, which might know some other "broker" while this one is down.
  dns: 127.0.0.1

x-orchestrator: &orchestrator
  <<: *container
  image: ${COMPOSE_PROJECT_NAME:-trustmesh}-orchestrator:checkout
  # The entry script hands ./runs to the owner of the scenario's folder, and becomes that user before trustmesh starts.
  user: root
  cap_add: [CHOWN, SETGID, SETUID]
  volumes:
    - ./examples/compose:/scenario:ro,z
    - ./runs:/runs:z

x-agent: &agent
  <<: *container
  image: ${COMPOSE_PROJECT_NAME:-trustmesh}-agent:checkout
  environment:
    TRUSTMESH_BROKER: mqtt://broker:1883

services:
  broker:
    <<: *container
    image: ${COMPOSE_PROJECT_NAME:-trustmesh}-orchestrator:checkout
    build:
      context: .
      dockerfile: orchestrator/trustmesh/container/Dockerfile
      args:
        BASE: ${TRUSTMESH_BASE:-debian:bookworm-slim}
    command: [broker, --kind=mosquitto, --host=0.0.0.0]
    ports:
      - "127.0.0.1:${TRUSTMESH_BROKER_PORT:-1883}:1883"

  orchestrator:
    <<: *orchestrator
    command: ["run", "/scenario/paper.toml", "--attach", "--broker=mqtt://broker:1883", "--wait=245"]
    # A run that is stopped still writes its summary and report, which can outlast the usual 10 s.
    stop_grace_period: 1m

  page:
    <<: *orchestrator
    # One port number inside and outside, so that the address that it prints is the host's.
    command: [watch, /runs, --host=0.0.0.0, --allow-host=localhost, "--port=${TRUSTMESH_PAGE_PORT:-8050}"]
    ports:
      - "127.0.0.1:${TRUSTMESH_PAGE_PORT:-8050}:${TRUSTMESH_PAGE_PORT:-8050}"

  agent-h0:
    <<: *agent
    build:
      context: .
      dockerfile: agent/trustmesh_agent/container/Dockerfile
      args:
        BASE: ${TRUSTMESH_BASE:-debian:bookworm-slim}
    command: ["--id=h0", "--state=/tmp/state"]

  agent-h1:
    <<: *agent
    command: ["--id=h1", "--state=/tmp/state"]

  agent-h2:
    <<: *agent
    command: ["--id=h2", "--state=/tmp/state"]

  agent-h3:
    <<: *agent
    command: ["--id=h3", "--state=/tmp/state"]

  agent-h4:
    <<: *agent
    command: ["--id=h4", "--state=/tmp/state"]

  agent-h5:
    <<: *agent
    command: ["--id=h5", "--state=/tmp/state"]

  agent-h6:
    <<: *agent
    command: ["--id=h6", "--state=/tmp/state"]

  agent-h7:
    <<: *agent
    command: ["--id=h7", "--state=/tmp/state"]

  agent-h8:
    <<: *agent
    command: ["--id=h8", "--state=/tmp/state"]

  agent-h9:
    <<: *agent
    command: ["--id=h9", "--state=/tmp/state"]

  agent-m0:
    <<: *agent
    command: ["--id=m0", "--state=/tmp/state"]

  agent-m1:
    <<: *agent
    command: ["--id=m1", "--state=/tmp/state"]

  agent-m2:
    <<: *agent
    command: ["--id=m2", "--state=/tmp/state"]

  agent-m3:
    <<: *agent
    command: ["--id=m3", "--state=/tmp/state"]

  agent-m4:
    <<: *agent
    command: ["--id=m4", "--state=/tmp/state"]

  agent-m5:
    <<: *agent
    command: ["--id=m5", "--state=/tmp/state"]

  agent-m6:
    <<: *agent
    command: ["--id=m6", "--state=/tmp/state"]

  agent-m7:
    <<: *agent
    command: ["--id=m7", "--state=/tmp/state"]

  agent-m8:
    <<: *agent
    command: ["--id=m8", "--state=/tmp/state"]

  agent-m9:
    <<: *agent
    command: ["--id=m9", "--state=/tmp/state"]

  agent-m10:
    <<: *agent
    command: ["--id=m10", "--state=/tmp/state"]

  agent-m11:
    <<: *agent
    command: ["--id=m11", "--state=/tmp/state"]

  agent-m12:
    <<: *agent
    command: ["--id=m12", "--state=/tmp/state"]

  agent-m13:
    <<: *agent
    command: ["--id=m13", "--state=/tmp/state"]

  agent-m14:
    <<: *agent
    command: ["--id=m14", "--state=/tmp/state"]
