# Written by `gatetwin grafana write`.
apiVersion: 1
contactPoints:
  - orgId: 1
    name: "gatetwin"
    receivers:
      - uid: "gatetwin-email"
        type: "email"
        settings:
          addresses: "nobody@gatetwin.invalid"
