# Written by `gatetwin grafana write`.
apiVersion: 1
providers:
  - name: "gatetwin"
    type: "file"
    folder: "gatetwin"
    updateIntervalSeconds: 60
    options:
      path: "/etc/grafana/dashboards"
