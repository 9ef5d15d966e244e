global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: rulecache
    authorization:
      credentials_file: /run/secrets/rulecache_token
    static_configs:
      - targets: ["controller:8653"]
