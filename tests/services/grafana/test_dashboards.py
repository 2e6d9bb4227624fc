"""What can be checked without Grafana. The queries run in ../fleet/test_pipeline.py."""

import json
from itertools import product
from pathlib import Path

import jsonschema
import pytest
import yaml

from services.grafana.dashboards import dashboard_files

GRAFANA = Path(__file__).parents[3] / "deploy/grafana"
DASHBOARD = json.loads((GRAFANA / "dashboards/fleet.json").read_text())


def test_the_files_are_what_the_generator_gives():
    stored = {path.name: path.read_text() for path in (GRAFANA / "dashboards").iterdir()}
    assert stored == dashboard_files(), (
        "run: python -m services.grafana.dashboards deploy/grafana/dashboards"
    )


def test_the_dashboard_fits_grafanas_schema(shared_data):
    schema = json.loads((shared_data / "grafana/dashboard.schema.json").read_text())
    jsonschema.validate(DASHBOARD, schema)
    # The schema must reach down to the panels, or the line above proves nothing.
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(DASHBOARD | {"panels": [{"type": "table", "gridPos": "top"}]}, schema)


def test_every_query_goes_as_text_to_the_provisioned_data_source():
    provisioned = yaml.safe_load((GRAFANA / "provisioning/datasources/influxdb.yaml").read_text())
    (source,) = provisioned["datasources"]
    panels = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
    targets = [target for panel in panels for target in panel["targets"]]
    assert len(targets) == len(panels) > 0
    for user in (*panels, *targets, *DASHBOARD["templating"]["list"]):
        assert user["datasource"] == {"type": source["type"], "uid": source["uid"]}
    assert all(target["rawQuery"] is True for target in targets)


def test_panels_tile_the_grid_and_their_overrides_name_columns_of_their_queries():
    cells = []
    for panel in DASHBOARD["panels"]:
        x, y, width, height = (panel["gridPos"][name] for name in "xywh")
        cells += product(range(x, x + width), range(y, y + height))
        for override in panel.get("fieldConfig", {}).get("overrides", []):
            names = override["matcher"]["options"]["names"]
            assert all(f'AS "{name}"' in panel["targets"][0]["query"] for name in names)
    assert sorted(cells) == list(product(range(24), range(len(cells) // 24)))
