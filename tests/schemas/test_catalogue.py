import json
import re
from pathlib import Path

import msgspec
import pytest
from jsonschema import Draft202012Validator

from schemas.catalogue import FORMATS, json_schema
from tests.twin.rig import steady_gate, watch

PAGE = (Path(__file__).parents[2] / "docs" / "messages.md").read_text(encoding="utf-8")


def fits(name, value):
    plain = json.loads(msgspec.json.encode(value))
    return Draft202012Validator(json_schema(name)).is_valid(plain)


@pytest.mark.parametrize("name", FORMATS)
def test_each_schema_is_valid(name):
    Draft202012Validator.check_schema(json_schema(name))


def test_what_the_twin_gives_fits_its_schema_and_no_other():
    step = watch(steady_gate(250), 0.5)
    assert fits("estimate", step.estimates[-1])
    assert fits("alert", step.alerts[0])
    assert not fits("estimate", step.alerts[0])


def test_the_documented_examples_fit():
    reading, event = map(json.loads, re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL))
    assert fits("reading", reading)
    assert fits("event", event)
    assert not fits("reading", {**reading, "gate": "two words"})


@pytest.mark.parametrize("name", ["reading", "event", "estimate", "alert", "notice"])
def test_every_field_is_documented(name):
    assert [field for field in FORMATS[name].__struct_fields__ if f"`{field}`" not in PAGE] == []


def test_the_command_prints_a_schema(gatetwin):
    assert json.loads(gatetwin("schema", "reading").stdout) == json_schema("reading")
    assert "Choose from reading" in gatetwin("schema", "readings", status=2).stderr
