# Written by `dedn export` for lab dedn.
# Each node's container is given its own configuration alone. The observer only reads.

x-container: &container
  build:
    context: "."
    dockerfile: deploy/Dockerfile
    args:
      BUILDER: ${DEDN_BUILDER:-rust:1.95-bookworm}
  networks: [lab]
  dns: 127.0.0.1 # the name of a node that is down is asked of no server outside
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: always # also after a reboot; `unless-stopped` would end with the first SIGHUP
  logging:
    driver: json-file
    options: { max-size: 5m, max-file: "2" }
  stop_signal: SIGTERM # without one, a SIGHUP would turn the restarts off

x-node: &node
  <<: *container
  command: ["node", "/etc/dedn/node.toml"]
  healthcheck:
    test: ["CMD", "dedn", "health", "/etc/dedn/node.toml"]
    interval: 10s
    start_period: 60s

services:
  observer:
    <<: *container
    command: ["observe", "/etc/dedn/observer.toml", "--serve", "0.0.0.0:${DEDN_PORT:-7480}"]
    networks: [lab, page] # an internal network can publish no port
    ports: ["127.0.0.1:${DEDN_PORT:-7480}:${DEDN_PORT:-7480}"]
    healthcheck:
      disable: true
    volumes:
      - "./deploy/compose/observer:/etc/dedn:ro,z"

  "atlanta":
    <<: *node
    labels:
      dedn.node: "atlanta"
    volumes:
      - "./deploy/compose/nodes/atlanta:/etc/dedn:ro,z"
      - "atlanta-state:/var/lib/dedn"

  "chicago":
    <<: *node
    labels:
      dedn.node: "chicago"
    volumes:
      - "./deploy/compose/nodes/chicago:/etc/dedn:ro,z"
      - "chicago-state:/var/lib/dedn"

  "denver":
    <<: *node
    labels:
      dedn.node: "denver"
    volumes:
      - "./deploy/compose/nodes/denver:/etc/dedn:ro,z"
      - "denver-state:/var/lib/dedn"

  "houston":
    <<: *node
    labels:
      dedn.node: "houston"
    volumes:
      - "./deploy/compose/nodes/houston:/etc/dedn:ro,z"
      - "houston-state:/var/lib/dedn"

  "indianapolis":
    <<: *node
    labels:
      dedn.node: "indianapolis"
    volumes:
      - "./deploy/compose/nodes/indianapolis:/etc/dedn:ro,z"
      - "indianapolis-state:/var/lib/dedn"

  "kansas-city":
    <<: *node
    labels:
      dedn.node: "kansas-city"
    volumes:
      - "./deploy/compose/nodes/kansas-city:/etc/dedn:ro,z"
      - "kansas-city-state:/var/lib/dedn"

  "los-angeles":
    <<: *node
    labels:
      dedn.node: "los-angeles"
    volumes:
      - "./deploy/compose/nodes/los-angeles:/etc/dedn:ro,z"
      - "los-angeles-state:/var/lib/dedn"

  "new-york":
    <<: *node
    labels:
      dedn.node: "new-york"
    volumes:
      - "./deploy/compose/nodes/new-york:/etc/dedn:ro,z"
      - "new-york-state:/var/lib/dedn"

  "seattle":
    <<: *node
    labels:
      dedn.node: "seattle"
    volumes:
      - "./deploy/compose/nodes/seattle:/etc/dedn:ro,z"
      - "seattle-state:/var/lib/dedn"

  "sunnyvale":
    <<: *node
    labels:
      dedn.node: "sunnyvale"
    volumes:
      - "./deploy/compose/nodes/sunnyvale:/etc/dedn:ro,z"
      - "sunnyvale-state:/var/lib/dedn"

  "washington":
    <<: *node
    labels:
      dedn.node: "washington"
    volumes:
      - "./deploy/compose/nodes/washington:/etc/dedn:ro,z"
      - "washington-state:/var/lib/dedn"

networks:
  lab:
    internal: true
  page:

volumes:
  atlanta-state:
  chicago-state:
  denver-state:
  houston-state:
  indianapolis-state:
  kansas-city-state:
  los-angeles-state:
  new-york-state:
  seattle-state:
  sunnyvale-state:
  washington-state:
