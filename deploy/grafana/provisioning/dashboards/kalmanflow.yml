apiVersion: 1
providers:
  - {name: Kalmanflow, type: file, options: {path: /var/lib/grafana/dashboards}}
