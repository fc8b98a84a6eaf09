apiVersion: 1
providers:
  - name: stream-lsh
    type: file
    options:
      path: /etc/grafana/dashboards
