apiVersion: 1
providers:
  - name: Sweepwatch
    type: file
    options:
      path: /etc/grafana/dashboards
