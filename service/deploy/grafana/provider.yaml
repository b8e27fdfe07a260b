apiVersion: 1
providers:
  - name: mcnoma
    type: file
    options: {path: /etc/grafana/dashboards}
