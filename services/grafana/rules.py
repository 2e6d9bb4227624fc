"""Alert rules, in the form of Grafana's provisioning files.

Three repeat the twin's unacknowledged alerts. Two watch the workers, which cannot report their
own death.
"""

from services.grafana.queries import RECENT, STOPPED_AFTER_MINUTES, Query, watched
from services.grafana.style import Json
from services.influx.present import SEVERITIES

CONTACT_POINT = "gatetwin"
GROUP = "gatetwin"
INTERVAL_S = 30
LAG_MESSAGES = 100
LAG_MINUTES = 15
# Grafana resolves an alert whose series has vanished, so the rules look far back for its last
# sample: a worker's death must not read as good news.
LOOK_BACK_S = 30 * 86_400
# Between reminders. Grafana forgets what it has sent after five days, so none can be longer.
REPEAT_INTERVALS = {"critical": "4h", "warning": "1d", "advisory": "5d"}


def rules(page_url: str) -> list[Json]:
    mirrors = [
        _rule(
            severity,
            f"Gate alert: {severity}",
            f'SELECT last("{severity}") FROM "standing" WHERE $timeFilter GROUP BY "gate", "kind"',
            severity=severity,
            summary="Gate {{ $labels.gate }}: {{ $labels.kind }}, unacknowledged " + severity,
            advice=f"Read and acknowledge it at {page_url}/#/gates/{{{{ $labels.gate }}}}",
        )
        for severity in reversed(SEVERITIES)
    ]
    stopped = _rule(
        "stopped",
        "Workers have stopped",
        # By gate, like the wall: a worker that is stuck still reports on its partitions.
        watched("status", "gate", 'last("rank") * 0', {}, "$timeFilter"),
        severity="critical",
        summary=f"No worker has reported on a gate for over {STOPPED_AFTER_MINUTES} minutes",
        advice="Gates are not being watched. Check the workers, Kafka and InfluxDB.",
    )
    lagging = _rule(
        "lagging",
        "Workers lag",
        'SELECT last("lag") FROM "pipeline" WHERE $timeFilter GROUP BY "partition"',
        severity="warning",
        summary=f"More than {LAG_MESSAGES} messages have been waiting for {LAG_MINUTES} minutes",
        advice="Alerts come late. Unless a history is being loaded, add workers.",
        above=LAG_MESSAGES,
    )
    return [
        *mirrors,
        # This rule alone tells of an InfluxDB that is empty or away, so that it is told once.
        stopped | {"for": "2m", "noDataState": "Alerting", "execErrState": "Alerting"},
        lagging | {"for": f"{LAG_MINUTES}m"},
    ]


def _rule(
    name: str, title: str, text: str, *, severity: str, summary: str, advice: str, above: int = 0
) -> Json:
    limit = {"evaluator": {"type": "gt", "params": [above]}}
    return {
        "uid": f"gatetwin-{name}",
        "title": title,
        "condition": "C",
        "data": [
            _step("A", RECENT, Query(RECENT, text, "time_series").to_json(), LOOK_BACK_S),
            _step("B", "__expr__", {"type": "reduce", "expression": "A", "reducer": "last"}),
            _step("C", "__expr__", {"type": "threshold", "expression": "B", "conditions": [limit]}),
        ],
        # The twin has applied its own delay.
        "for": "0s",
        "noDataState": "KeepLast",
        "execErrState": "KeepLast",
        "labels": {"severity": severity, "service": "gatetwin"},
        "annotations": {"summary": summary, "description": advice},
        # Straight to the contact point, which leaves the notification policy alone.
        "notification_settings": {
            "receiver": CONTACT_POINT,
            "repeat_interval": REPEAT_INTERVALS[severity],
        },
    }


def _step(ref_id: str, source_uid: str, model: Json, look_back_s: int = 0) -> Json:
    return {
        "refId": ref_id,
        "datasourceUid": source_uid,
        "relativeTimeRange": {"from": look_back_s, "to": 0},
        "model": model | {"refId": ref_id},
    }
