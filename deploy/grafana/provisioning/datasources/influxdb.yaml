apiVersion: 1
datasources:
  - name: gatetwin
    uid: gatetwin-influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    jsonData:
      # InfluxDB 2 answers InfluxQL on a bucket under the bucket's own name.
      dbName: gatetwin
      httpMode: POST
      httpHeaderName1: Authorization
    secureJsonData:
      httpHeaderValue1: Token $GATETWIN_INFLUXDB_TOKEN
