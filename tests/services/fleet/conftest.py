import json

import msgspec
import pytest

from tests.services.fleet.rig import GAPS_CM, INSPECTION, REPAIR, command, csv_lines, new_site


@pytest.fixture
def site(tmp_path):
    with new_site(tmp_path) as site:
        yield site


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """Three gates' files, with events, sent by `ingest` and worked off by a `worker`."""
    with new_site(tmp_path_factory.mktemp("filled")) as site:
        events = site.folder / "events.jsonl"
        events.write_bytes(msgspec.json.Encoder().encode_lines([INSPECTION, REPAIR]))
        site.arguments, site.receipts = {}, {}
        for gate in GAPS_CM:
            file = site.folder / f"{gate}.csv"
            file.write_text("".join(csv_lines(gate)))
            arguments = [
                file,
                "--config",
                site.config,
                "--gate",
                gate,
                "--events",
                events,
                "--json",
            ]
            site.arguments[gate] = arguments
            site.receipts[gate] = json.loads(command("ingest", *arguments))
        site.databases_before_worker = [row["name"] for row in site.query("SHOW DATABASES")]
        site.worker()
        site.settle()
        yield site
