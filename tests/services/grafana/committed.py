"""The files in deploy/grafana, as Grafana would read them."""

import json
from pathlib import Path

import yaml

DEPLOY = Path(__file__).parents[3] / "deploy"
BOARDS = {
    path.stem: json.loads(path.read_text()) for path in sorted(DEPLOY.glob("grafana/dashboards/*"))
}


def provisioned(name):
    return yaml.safe_load((DEPLOY / f"grafana/provisioning/{name}.yaml").read_text())


RULES = {rule["uid"]: rule for rule in provisioned("alerting/rules")["groups"][0]["rules"]}
