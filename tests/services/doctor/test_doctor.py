"""`gatetwin doctor`. Its checks of real servers are in tests/services/access."""

import json
import shutil
import socket
import threading
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from schemas.settings.fleet import KafkaSettings
from services.cli.main import build_app
from services.doctor import influx, kafka
from services.doctor.findings import ok, run_together
from services.embedded.database import open_database
from tests.services.fleet.rig import command, csv_lines
from tests.services.grafana.stand_in import TOKEN, stand_in

SOUND = '[gates.worn]\nfiles = "*.csv"\n[server]\nport = 0\n'


@pytest.fixture
def doctor(tmp_path):
    """Gives the exit status, and the messages of the faults by their check."""
    (tmp_path / "worn.csv").write_text("".join(csv_lines("worn")[:50]))

    def run(settings, *options):
        (config := tmp_path / "gatetwin.toml").write_text(settings)
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        arguments = ["doctor", "--config", str(config), "--json", *options]
        done = CliRunner().invoke(build_app(), arguments, catch_exceptions=False)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        run.report = json.loads(done.stdout)
        faults = [one for one in run.report["findings"] if one["status"] == "fault"]
        assert run.report["ok"] == (not faults)
        return done.exit_code, {one["check"]: one["message"] for one in faults}

    return run


def test_a_sound_embedded_service_passes_without_a_word_of_the_fleets_servers(doctor, tmp_path):
    with open_database(tmp_path / "gatetwin.sqlite"):
        pass
    assert doctor(SOUND) == (0, {})
    checks = {one["check"] for one in doctor.report["findings"]}
    assert doctor.report["mode"] == "embedded" and not checks & {"kafka", "influxdb"}
    table = command("doctor", "-c", tmp_path / "gatetwin.toml")
    assert "WARNING  surrogate" in table and "0 fault(s)" in table


@pytest.mark.parametrize(
    ("settings", "check", "words"),
    [
        ("[server]\nport = 0\n", "settings", "no gate"),
        (SOUND + "[gates.b]\ninstalled = 2109-03-01\n", "settings", "For b: `installed`"),
        (SOUND + '[gates.b]\nsurrogate = "none.npz"\n', "surrogate", "For b:"),
        (SOUND + '[gates.b]\nsurrogate = "worn.csv"\n', "surrogate", "surrogate train"),
        (SOUND.replace("*.csv", "*.dat"), "files", "no file matches"),
        (SOUND + '[gates.worn.columns]\nupstream_m = "Chamber"\n', "files", "Chamber"),
        (SOUND + 'database = "none/twin.sqlite"\n', "database", "folder does not exist"),
        (SOUND + 'database = "worn.csv"\n', "database", "not a database"),
        (SOUND + 'host = "0.0.0.0"\n', "listening", "gatetwin token"),
        (SOUND + 'cert_file = "worn.csv"\n', "listening", "no certificate"),
        (SOUND + '[server.users.a]\nmay = "view"\ntoken_env = "UNSET"\n', "listening", "UNSET"),
        (SOUND + '[notifications.routes.a]\nurl_env = "UNSET"\n', "notifications", "UNSET"),
    ],
)
def test_a_fault_is_found_where_it_is_and_nowhere_else(doctor, settings, check, words):
    status, faults = doctor(settings)
    assert (status, list(faults)) == (1, [check]) and words in faults[check]


def test_two_gates_that_read_the_same_columns_of_a_file_get_a_warning(doctor):
    def warned(settings):
        assert doctor(settings) == (0, {})
        return [one["message"] for one in doctor.report["findings"] if "same" in one["message"]]

    both = SOUND + '[gates.b]\nfiles = "worn.csv"\n'
    (message,) = warned(both)
    assert "For worn, b:" in message and "worn.csv" in message
    assert not warned(both + '[gates.b.columns]\nair_c = ""\n')


def test_unreadable_settings_are_a_finding_too(doctor):
    status, faults = doctor("[gates.a]\nnoise = 1\n")
    assert status == 2 and "noise_ue" in faults["settings"]


def test_a_damaged_database_and_a_full_disk_are_found(doctor, tmp_path, monkeypatch):
    with open_database(path := tmp_path / "gatetwin.sqlite"):
        pass
    path.write_bytes(path.read_bytes()[:-4096] + b"\xff" * 4096)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    assert list(doctor(SOUND)[1]) == ["database", "disk"]


def test_servers_that_never_answer_are_named(doctor, monkeypatch):
    for module in ("doctor.kafka", "doctor.influx", "fleet.refusals"):
        monkeypatch.setattr(f"services.{module}.PATIENCE_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        place = f"127.0.0.1:{silent.getsockname()[1]}"
        _, faults = doctor(
            f'{SOUND}[kafka]\nservers = "{place}"\n[influxdb]\nurl = "http://{place}"'
        )
    assert doctor.report["mode"] == "fleet" and list(faults) == ["kafka", "influxdb"]
    assert all(place in message and "Check that it runs" in message for message in faults.values())


def test_a_check_that_hangs_is_given_up():
    never = threading.Event()
    found = run_together({"hung": lambda: [ok(str(never.wait()))]}, 0.05)
    never.set()
    assert [(one.check, one.status) for one in found] == [("hung", "fault")]


def partitions(count, **changes):
    sound = {"leader": 1, "replicas": [1, 2, 3], "isr": [1, 2, 3]}
    return [sound | {"partition": number} | changes for number in range(count)]


@pytest.mark.parametrize(
    ("changelog", "policy", "status", "words"),
    [
        (partitions(4), "compact", "fault", "would lose their state"),
        (partitions(8), "delete", "fault", "cleanup.policy to compact"),
        (partitions(8, leader=-1), "compact", "fault", "No broker leads"),
        (partitions(8, isr=[1]), "compact", "warning", "are behind"),
        (partitions(8, replicas=[1], isr=[1]), "compact", "warning", "1 copy"),
    ],
)
def test_topics_that_endanger_the_state_are_found(changelog, policy, status, words):
    def found(changelog, policy):
        topics = {"gatetwin-readings": partitions(8), "gatetwin-state-changelog": changelog}
        cluster = kafka.Cluster(3, topics, {"gatetwin-state-changelog": policy}, workers=1)
        return [one.status for one in kafka.judge(KafkaSettings(), cluster) if words in one.message]

    assert (found(changelog, policy), found(partitions(8), "compact")) == ([status], [])


def test_a_clock_is_judged_by_how_far_it_is_out():
    statuses = [influx.judge_clock(ahead_s).status for ahead_s in (-2, 30, -300)]
    assert statuses == ["ok", "warning", "fault"]


def test_grafana_is_told_to_be_pushed_until_it_is(doctor, tmp_path, monkeypatch):
    with stand_in() as grafana:
        monkeypatch.setenv("GATETWIN_GRAFANA_TOKEN", "glsa_wrong")
        assert "GATETWIN_GRAFANA_TOKEN" in doctor(SOUND, "--grafana", grafana.url)[1]["grafana"]
        monkeypatch.setenv("GATETWIN_GRAFANA_TOKEN", TOKEN)
        assert "grafana push" in doctor(SOUND, "--grafana", grafana.url)[1]["grafana"]
        assert not grafana.folders and not grafana.sources
        page = "--page-url", "http://127.0.0.1:8080"
        command("grafana", "push", "-c", tmp_path / "gatetwin.toml", "--url", grafana.url, *page)
        assert doctor(SOUND, "--grafana", grafana.url) == (0, {})
