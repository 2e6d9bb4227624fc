# Written by `gatetwin grafana write`.
apiVersion: 1
groups:
  - orgId: 1
    name: "gatetwin"
    folder: "gatetwin"
    interval: "30s"
    rules:
      - uid: "gatetwin-critical"
        title: "Gate alert: critical"
        condition: "C"
        data:
          - refId: "A"
            datasourceUid: "gatetwin-recent"
            relativeTimeRange:
              from: 2592000
              to: 0
            model:
              refId: "A"
              datasource:
                type: "influxdb"
                uid: "gatetwin-recent"
              rawQuery: true
              query: "SELECT last(\"critical\") FROM \"standing\" WHERE $timeFilter GROUP BY \"gate\", \"kind\""
              resultFormat: "time_series"
              alias: "$col"
          - refId: "B"
            datasourceUid: "__expr__"
            relativeTimeRange:
              from: 0
              to: 0
            model:
              type: "reduce"
              expression: "A"
              reducer: "last"
              refId: "B"
          - refId: "C"
            datasourceUid: "__expr__"
            relativeTimeRange:
              from: 0
              to: 0
            model:
              type: "threshold"
              expression: "B"
              conditions:
                - evaluator:
                    type: "gt"
                    params: [0]
              refId: "C"
        for: "0s"
        noDataState: "KeepLast"
        execErrState: "KeepLast"
        labels:
          severity: "critical"
          service: "gatetwin"
        annotations:
          summary: "Gate {{ $labels.gate }}: {{ $labels.kind }}, unacknowledged critical"
          description: "Read and acknowledge it at http://127.0.0.1:8080/#/gates/{{ $labels.gate }}"
        notification_settings:
          receiver: "gatetwin"
          repeat_interval: "4h"
      - uid: "gatetwin-warning"
        title: "Gate alert: warning"
        condition: "C"
        data:
          - refId: "A"
            datasourceUid: "gatetwin-recent"
            relativeTimeRange:
              from: 2592000
              to: 0
            model:
              refId: "A"
              datasource:
                type: "influxdb"
                uid: "gatetwin-recent"
              rawQuery: true
              query: "SELECT last(\"warning\") FROM \"standing\" WHERE $timeFilter GROUP BY \"gate\", \"kind\""
              resultFormat: "time_series"
              alias: "$col"
          - refId: "B"
            datasourceUid: "__expr__"
            relativeTimeRange:
              from: 0
              to: 0
            model:
              type: "reduce"
              expression: "A"
              reducer: "last"
              refId: "B"
          - refId: "C"
            datasourceUid: "__expr__"
            relativeTimeRange:
              from: 0
              to: 0
            model:
              type: "threshold"
              expression: "B"
              conditions:
                - evaluator:
                    type: "gt"
                    params: [0]
              refId: "C"
        for: "0s"
        noDataState: "KeepLast"
        execErrState: "KeepLast"
        labels:
          severity: "warning"
          service: "gatetwin"
        annotations:
          summary: "Gate {{ $labels.gate }}: {{ $labels.kind }}, unacknowledged warning"
          description: "Read and acknowledge it at http://127.0.0.1:8080/#/gates/{{ $labels.gate }}"
        notification_settings:
          receiver: "gatetwin"
          repeat_interval: "1d"
      - uid: "gatetwin-advisory"
        title: "Gate alert: advisory"
        condition: "C"
        data:
          - refId: "A"
            datasourceUid: "gatetwin-recent"
            relativeTimeRange:
              from: 2592000
              to: 0
            model:
              refId: "A"
              datasource:
                type: "influxdb"
                uid: "gatetwin-recent"
              rawQuery: true
              query: "SELECT last(\"advisory\") FROM \"standing\" WHERE $timeFilter GROUP BY \"gate\", \"kind\""
              resultFormat: "time_series"
              alias: "$col"
          - refId: "B"
            datasourceUid: "__expr__"
            relativeTimeRange:
              from: 0
              to: 0
            model:
              type: "reduce"
              expression: "A"
              reducer: "last"
              refId: "B"
          - refId: "C"
            datasourceUid: "__expr__"
            relativeTimeRange:
              from: 0
              to: 0
            model:
              type: "threshold"
              expression: "B"
              conditions:
                - evaluator:
                    type: "gt"
                    params: [0]
              refId: "C"
        for: "0s"
        noDataState: "KeepLast"
        execErrState: "KeepLast"
        labels:
          severity: "advisory"
          service: "gatetwin"
        annotations:
          summary: "Gate {{ $labels.gate }}: {{ $labels.kind }}, unacknowledged advisory"
          description: "Read and acknowledge it at http://127.0.0.1:8080/#/gates/{{ $labels.gate }}"
        notification_settings:
          receiver: "gatetwin"
          repeat_interval: "5d"
      - uid: "gatetwin-stopped"
        title: "Workers have stopped"
        condition: "C"
        data:
          - refId: "A"
            datasourceUid: "gatetwin-recent"
            relativeTimeRange:
              from: 2592000
              to: 0
            model:
              refId: "A"
              datasource:
                type: "influxdb"
                uid: "gatetwin-recent"
              rawQuery: true
              query: "SELECT min(\"state\") AS \"State\" FROM (SELECT last(\"rank\") * 0 + 100 AS \"state\" FROM \"status\" WHERE $timeFilter GROUP BY \"gate\"), (SELECT last(\"rank\") * 0 AS \"state\" FROM \"status\" WHERE $timeFilter AND time > now() - 2m GROUP BY \"gate\") GROUP BY \"gate\""
              resultFormat: "time_series"
              alias: "$col"
          - refId: "B"
            datasourceUid: "__expr__"
            relativeTimeRange:
              from: 0
              to: 0
            model:
              type: "reduce"
              expression: "A"
              reducer: "last"
              refId: "B"
          - refId: "C"
            datasourceUid: "__expr__"
            relativeTimeRange:
              from: 0
              to: 0
            model:
              type: "threshold"
              expression: "B"
              conditions:
                - evaluator:
                    type: "gt"
                    params: [0]
              refId: "C"
        for: "2m"
        noDataState: "Alerting"
        execErrState: "Alerting"
        labels:
          severity: "critical"
          service: "gatetwin"
        annotations:
          summary: "No worker has reported on a gate for over 2 minutes"
          description: "Gates are not being watched. Check the workers, Kafka and InfluxDB."
        notification_settings:
          receiver: "gatetwin"
          repeat_interval: "4h"
      - uid: "gatetwin-lagging"
        title: "Workers lag"
        condition: "C"
        data:
          - refId: "A"
            datasourceUid: "gatetwin-recent"
            relativeTimeRange:
              from: 2592000
              to: 0
            model:
              refId: "A"
              datasource:
                type: "influxdb"
                uid: "gatetwin-recent"
              rawQuery: true
              query: "SELECT last(\"lag\") FROM \"pipeline\" WHERE $timeFilter GROUP BY \"partition\""
              resultFormat: "time_series"
              alias: "$col"
          - refId: "B"
            datasourceUid: "__expr__"
            relativeTimeRange:
              from: 0
              to: 0
            model:
              type: "reduce"
              expression: "A"
              reducer: "last"
              refId: "B"
          - refId: "C"
            datasourceUid: "__expr__"
            relativeTimeRange:
              from: 0
              to: 0
            model:
              type: "threshold"
              expression: "B"
              conditions:
                - evaluator:
                    type: "gt"
                    params: [100]
              refId: "C"
        for: "15m"
        noDataState: "KeepLast"
        execErrState: "KeepLast"
        labels:
          severity: "warning"
          service: "gatetwin"
        annotations:
          summary: "More than 100 messages have been waiting for 15 minutes"
          description: "Alerts come late. Unless a history is being loaded, add workers."
        notification_settings:
          receiver: "gatetwin"
          repeat_interval: "1d"
