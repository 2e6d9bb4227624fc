"""What the files show without a server. Their queries run in test_queries.py."""

import json
import re
from itertools import product

import jsonschema
import msgspec
import pytest

from deploy.viewer import panels_of
from services.cli.commands import grafana as command
from services.influx.present import RANKS
from tests.services.grafana import models
from tests.services.grafana.committed import BOARDS, DEPLOY, RULES, provisioned

SOURCES = {one["uid"] for one in provisioned("datasources/influxdb")["datasources"]}
every_board = pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)


def parts(value):
    """Every mapping in a JSON value."""
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    for inner in value if isinstance(value, list) else ():
        yield from parts(inner)


def test_the_files_are_what_the_command_writes(tmp_path):
    def texts(folder):
        return {path.relative_to(folder): path.read_text() for path in folder.rglob("*.*")}

    command.write(tmp_path, DEPLOY / "fleet.toml")
    assert texts(DEPLOY / "grafana") == texts(tmp_path), (
        "run: gatetwin grafana write deploy/grafana --config deploy/fleet.toml"
    )


def test_the_dashboards_fit_grafanas_schema(shared_data):
    schema = json.loads((shared_data / "grafana/dashboard.schema.json").read_text())
    validator = jsonschema.validators.validator_for(schema)(schema)
    for board in BOARDS.values():
        validator.validate(board)
        # The schema must reach down to the panels, or the line above proves nothing.
        assert not validator.is_valid(board | {"panels": [{"type": "table", "gridPos": "top"}]})


def test_the_provisioning_files_fit_their_models_and_each_other():
    msgspec.convert(provisioned("datasources/influxdb"), models.DataSourcesFile)
    (provider,) = msgspec.convert(
        provisioned("dashboards/gatetwin"), models.ProvidersFile
    ).providers
    contacts = msgspec.convert(provisioned("alerting/contact-point"), models.ContactPointsFile)
    (group,) = msgspec.convert(provisioned("alerting/rules"), models.RulesFile).groups
    assert group.folder == provider.folder
    assert len(RULES) == len({rule.title for rule in group.rules}) == len(group.rules)
    for rule in group.rules:
        assert rule.notification_settings.receiver == contacts.contact_points[0].name
        query, *expressions = rule.data
        model = msgspec.convert(query.model, models.InfluxModel)
        assert model.raw_query and model.datasource["uid"] == query.datasource_uid in SOURCES
        # A rule has no variables, and Grafana expands `$` in labels from its environment.
        assert set(re.findall(r"\$\w+", model.query)) == {"$timeFilter"}
        assert "$" not in "".join(rule.labels.values())
        for before, step in zip(rule.data, expressions, strict=False):
            model = msgspec.convert(step.model, models.Reduce | models.Threshold)
            assert (step.datasource_uid, model.expression) == ("__expr__", before.ref_id)
        assert [step.model["refId"] for step in rule.data] == [step.ref_id for step in rule.data]
        assert rule.condition == rule.data[-1].ref_id


@every_board
def test_every_reference_leads_somewhere(board):
    variables = {one["name"] for one in board["templating"].get("list", [])}
    for part in parts(board):
        if "datasource" in part:
            assert part["datasource"]["uid"] in SOURCES
        if "refId" in part:
            assert part["rawQuery"] is True
        if "targets" in part:
            assert len({one["refId"] for one in part["targets"]}) == len(part["targets"]) > 0
            assert all(one["datasource"] == part["datasource"] for one in part["targets"])
        if found := re.match(r"/d/([\w-]+)\?var-(\w+)=", part.get("url", "")):
            (other,) = [one for one in BOARDS.values() if one["uid"] == found[1]]
            assert found[2] in [one["name"] for one in other["templating"]["list"]]
        elif "url" in part:
            assert re.fullmatch(r"http://127.0.0.1:8080/#/(alerts|gates/\$gate)", part["url"])
    used = set(re.findall(r"\$\{?([a-zA-Z_]\w*)", json.dumps(board)))
    built_in = {"timeFilter", "__interval_ms", "__to", "__data"}
    built_in |= {"col", "tag_gauge", "tag_partition"}
    assert used - built_in == variables
    to_others, _ = board["links"]
    assert all(set(to_others["tags"]) <= set(other["tags"]) for other in BOARDS.values())


@every_board
def test_panels_tile_the_grid_and_can_be_told_apart(board):
    cells = []
    for panel in board["panels"]:
        x, y, width, height = (panel["gridPos"][name] for name in "xywh")
        cells += product(range(x, x + width), range(y, y + height))
    assert sorted(cells) == list(product(range(24), range(len(cells) // 24)))
    for key in ("id", "title"):
        assert len({panel[key] for panel in board["panels"]}) == len(board["panels"])


def is_vivid(colour):
    channels = bytes.fromhex(colour[1:]) if colour != "text" else [0]
    return max(channels) - min(channels) > 80


@every_board
def test_no_panel_judges_and_only_the_abnormal_has_a_colour(board):
    calm = {"normal", "shelved", "no estimate", "catching up", "running"}
    for panel in panels_of(board).values():
        defaults = panel["fieldConfig"]["defaults"]
        assert not any("thresholds" in part for part in parts(panel))
        for mapping in defaults.get("mappings", []):
            assert mapping["type"] == "value"
            for state in mapping["options"].values():
                assert is_vivid(state["color"]) == (state["text"] not in calm)
        if "NO DATA" not in defaults.get("noValue", ""):
            colours = [part["fixedColor"] for part in parts(panel) if "fixedColor" in part]
            assert not any(map(is_vivid, colours))
            assert colours or panel["type"] == "table"


@every_board
def test_only_the_state_is_put_into_words_and_no_name_that_is_a_number(board):
    but_the_state = {"id": "byNames", "options": {"mode": "exclude", "names": ["State"]}}
    configs = [panel["fieldConfig"] for panel in panels_of(board).values()]
    mapped = [config for config in configs if config["defaults"].get("mappings")]
    assert mapped
    for config in mapped:
        assert any(
            one["matcher"] == but_the_state and {"id": "mappings"} in one["properties"]
            for one in config["overrides"]
        )


def test_a_milder_rule_reminds_less_often():
    reminders = {
        (rule["labels"]["severity"], rule["notification_settings"]["repeat_interval"])
        for rule in RULES.values()
    }
    assert reminders == {("critical", "4h"), ("warning", "1d"), ("advisory", "5d")}


def test_the_wall_has_a_word_for_every_rank():
    (mapping,) = BOARDS["fleet"]["panels"][0]["fieldConfig"]["defaults"]["mappings"]
    assert [mapping["options"][str(rank)]["text"].lower() for rank in range(len(RANKS))] == [*RANKS]


def test_annotations_show_only_the_field_that_is_escaped():
    marks = [one["target"] for one in BOARDS["gate"]["annotations"]["list"]]
    assert marks and all(f'"annotation" AS "{one["textColumn"]}"' in one["query"] for one in marks)
