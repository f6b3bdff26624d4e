apiVersion: 1
datasources:
  - name: Sweepwatch
    uid: sweepwatch
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    user: grafana
    jsonData:
      dbName: sweepwatch
      httpMode: GET
    secureJsonData:
      password: $INFLUX_READ_PASSWORD
