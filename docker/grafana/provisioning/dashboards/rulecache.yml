apiVersion: 1
providers:
  - name: rulecache
    type: file
    options:
      path: /etc/grafana/dashboards
