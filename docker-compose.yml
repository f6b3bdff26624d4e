# The daemon on an emulated site, with InfluxDB, Mosquitto and Grafana. See docs/how-to/deployment.md.
# There are no built-in passwords: run deploy/make-env first.

x-sweepwatch: &sweepwatch
  build: { context: ., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]

services:
  # It listens on loopback only, so the daemon shares its network, and its ports are published here.
  emulator:
    <<: *sweepwatch
    command: [emulate]
    healthcheck: { disable: true }
    ports: ["127.0.0.1:8750:8750"]
    volumes:
      - ./deploy/compose:/etc/sweepwatch:ro
      - cache:/var/cache/sweepwatch

  sweepwatch:
    <<: *sweepwatch
    network_mode: service:emulator
    depends_on: [emulator, influxdb, mosquitto]
    stop_grace_period: 3m
    environment:
      SWEEPWATCH_TOKEN: ${SWEEPWATCH_TOKEN:?run deploy/make-env}
      INFLUX_TOKEN: sweepwatch:${INFLUX_WRITE_PASSWORD:?run deploy/make-env}
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run deploy/make-env}
    volumes:
      - ./deploy/compose:/etc/sweepwatch:ro
      - data:/var/lib/sweepwatch
      - cache:/var/cache/sweepwatch

  influxdb:
    image: influxdb:1.8.10
    restart: unless-stopped
    environment:
      INFLUXDB_DB: sweepwatch
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?run deploy/make-env}
      INFLUXDB_WRITE_USER: sweepwatch
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUX_WRITE_PASSWORD:?run deploy/make-env}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUX_READ_PASSWORD:?run deploy/make-env}
    volumes:
      - influxdb:/var/lib/influxdb

  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    command: [sh, /mosquitto/config/start]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run deploy/make-env}
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./deploy/mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run deploy/make-env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      INFLUX_READ_PASSWORD: ${INFLUX_READ_PASSWORD:?run deploy/make-env}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  cache:
  data:
  grafana:
  influxdb:
  mosquitto:
