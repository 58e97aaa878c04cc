# Daemons that a launcher finds by their service's name. See docs/docker.md.

x-occrun: &occrun
  image: ${OCCRUN_IMAGE:-occrun}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    keygen:
      condition: service_completed_successfully

services:
  keygen:
    image: ${OCCRUN_IMAGE:-occrun}
    command: [keygen, --if-missing, -o, /keys/cluster.key]
    volumes: ["keys:/keys"]
    network_mode: none

  daemon:
    <<: *occrun
    command: [daemon, --key-file, /keys/cluster.key, --drain-timeout, 50s]
    volumes: ["keys:/keys:ro"]
    stop_grace_period: 1m
    deploy:
      replicas: 3

  launcher:
    <<: *occrun
    profiles: [launch]
    entrypoint: [/bin/occrun, --hosts, /etc/occrun/cluster.toml]
    command: [examples/farm.occ]
    volumes:
      - keys:/keys:ro
      - ./cluster.toml:/etc/occrun/cluster.toml:ro
      - ${PROGRAMS:-../..}:/work:ro

networks:
  default:
    internal: true

volumes:
  keys:
