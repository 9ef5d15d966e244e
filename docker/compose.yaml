# docker/make-secrets.sh && docker compose -f docker/compose.yaml up --build
x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  controller:
    <<: *confined
    build:
      context: ..
      dockerfile: docker/controller.Dockerfile
    read_only: true
    environment:
      RULECACHE_TOKEN_FILE: /run/secrets/rulecache_token
      RULECACHE_STATE: /var/lib/rulecache
    secrets: [rulecache_token]
    ports: ["127.0.0.1:6653:6653", "127.0.0.1:8653:8653"]
    volumes:
      - ./config:/etc/rulecache:ro
      - state:/var/lib/rulecache
      - /tmp # uploads may be too large for memory

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.42.0
    read_only: true
    secrets: [rulecache_token]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:11.6.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rulecache.json
    secrets: [grafana_password]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

secrets:
  rulecache_token:
    file: secrets/rulecache_token
  grafana_password:
    file: secrets/grafana_password

volumes:
  state:
  prometheus:
  grafana:
