"""What the committed panels would show, and the rules find, in the real InfluxDB."""

import re
import time
from dataclasses import replace

from deploy.viewer import panels_of
from schemas.lifecycle import AlertRecord
from tests.services.grafana.committed import BOARDS, RULES

PANELS = {
    f"{name}: {title}": panel
    for name, board in BOARDS.items()
    for title, panel in panels_of(board).items()
}
WALL = "fleet: Gates, worst first"
LIMITS_CM = [50.0, 120.5, 200.0, 290.0, 400.0]
COMMENT = 'Divers "booked" <b>today</b>,\nsee C:\\plans\\'


def clock_ms():
    return int(time.time()) * 1_000


def shown(viewer, title, target=0):
    return viewer.rows(PANELS[title]["targets"][target], PANELS[title].get("timeFrom"))


def states(viewer, title, *tags):
    """In the panel's words and order, by the first of the tags or by all of them."""
    (mapping,) = PANELS[title]["fieldConfig"]["defaults"]["mappings"]
    (order,) = PANELS[title]["transformations"][-1]["options"]["sort"]
    rows = sorted(shown(viewer, title), key=lambda row: row[order["field"]], reverse=order["desc"])
    return [
        (*(row[tag] for tag in tags), mapping["options"][str(row["State"])]["text"]) for row in rows
    ]


def evaluated(viewer, name):
    """Whether each of a rule's series meets its condition, by the values of its labels."""
    rule = RULES[f"gatetwin-{name}"]
    asked, _, threshold = rule["data"]
    (limit,) = threshold["model"]["conditions"][0]["evaluator"]["params"]
    now_ms = clock_ms() + 1_000
    span = replace(
        viewer, from_ms=now_ms - 1_000 * asked["relativeTimeRange"]["from"], to_ms=now_ms
    )
    found = {}
    for row in span.rows(asked["model"]):
        *tags, _, value = row
        assert set(re.findall(r"\$labels\.(\w+)", str(rule["annotations"]))) <= set(tags)
        found[" ".join(row[tag] for tag in sorted(tags))] = row[value] > limit
    return found


def firing(viewer, name):
    return {labels for labels, fires in evaluated(viewer, name).items() if fires}


def record_of(alert, **changes):
    known = {name: getattr(alert, name) for name in ("id", "gate", "kind", "severity", "message")}
    return AlertRecord(**known, raised=alert.time, needs_attention=False, **changes)
