# Written by `gatetwin grafana write`.
apiVersion: 1
datasources:
  - name: "gatetwin"
    uid: "gatetwin-influxdb"
    type: "influxdb"
    access: "proxy"
    url: "http://influxdb:8086"
    jsonData:
      dbName: "gatetwin"
      httpMode: "POST"
      httpHeaderName1: "Authorization"
    secureJsonData:
      httpHeaderValue1: "Token $GATETWIN_INFLUXDB_TOKEN"
  - name: "gatetwin recent"
    uid: "gatetwin-recent"
    type: "influxdb"
    access: "proxy"
    url: "http://influxdb:8086"
    jsonData:
      dbName: "gatetwin_recent"
      httpMode: "POST"
      httpHeaderName1: "Authorization"
    secureJsonData:
      httpHeaderValue1: "Token $GATETWIN_INFLUXDB_TOKEN"
