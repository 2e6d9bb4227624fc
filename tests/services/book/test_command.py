import json
import socket
from datetime import datetime, timedelta
from urllib.parse import urlsplit

import pytest
import typer
from typer.testing import CliRunner

from schemas.errors import InputError
from services.book import client
from services.book.book import wall_clock_ms
from services.cli.commands.alerts import register
from services.web.app import build_app
from tests.services.book.rig import change, opened
from tests.services.web.staged import StagedFleet, serving, status

APP = typer.Typer()
register(APP)


def run(*arguments):
    return CliRunner().invoke(APP, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture
def service(path):
    with opened(path, wall_clock_ms) as book:
        book.record([change("ab12"), change("ab34", severity="critical", subject="S02")])
        with serving(build_app(StagedFleet(status("a")), None, book=book)) as url:
            yield book, url


def test_a_shift_at_the_terminal(service, tmp_path, monkeypatch):
    book, url = service
    (config := tmp_path / "a.toml").write_text(f"[server]\nport = {urlsplit(url).port}\n")
    monkeypatch.setenv("LOGNAME", "operator")
    monkeypatch.setattr(client, "MOST_AT_ONCE", 3)

    head, worst, message, *_ = run("--config", config).splitlines()
    assert head.split()[:3] == ["ID", "SEVERITY", "STATE"]
    assert (worst.split()[:3], message) == (["ab34", "critical", "active"], "    It was raised.")

    assert "Acknowledged by operator" in run("ack", "ab3", "-m", "[b]Seen\x1b[2J\nx", "--url", url)
    assert "[b]Seen [2J x" in run("show", "ab3", "--url", f"{url}#/alerts")

    run("shelve", "ab1", "ab3", "--for", "1.5h", "--by", "desk 2", "--url", url)
    shelved = book.alert("ab12").shelved
    assert abs(shelved.until - shelved.time - timedelta(hours=1.5)) < timedelta(minutes=5)
    assert run("--state", "active", "--url", url) == "No active alerts.\n"

    local = datetime.now().replace(microsecond=0) + timedelta(days=2)
    run("shelve", "ab1", "--until", local.isoformat(), "--url", url)
    assert book.alert("ab12").shelved.until.timestamp() == local.timestamp()
    assert json.loads(run("unshelve", "ab1", "--json", "--url", url))["state"] == "active"

    shown = json.loads(run("show", "ab34", "--json", "--url", url))
    assert [one["by"] for one in shown["audit"]] == ["", "operator", "desk 2"]
    assert [one["number"] for one in json.loads(run("audit", "--json", "--url", url))] == [
        *range(1, 8)
    ]
    _, last = run("audit", "--limit", 1, "--url", url).splitlines()
    assert last.endswith("unshelved by operator")


def test_slips_are_named_and_change_nothing(service):
    book, url = service
    for arguments, words in [
        ("ack ab", "Several ids begin with 'ab': ab34"),
        ("ack ab1 cd", "No alert's id begins with 'cd'"),
        ("ack", "needs an alert's id"),
        ("ack ab1 --for 2h", "takes no --for"),
        ("ack ab1 --by=", "--by needs a name"),
        ("shelve ab1", "must end"),
        ("shelve ab1 --for 2h --until 2030-01-01", "either"),
        ("shelve ab1 --for 2m", "not a length"),
        ("shelve ab1 --until Friday", "not a time"),
        ("shelve ab1 --until 2020-01-01", "not in the future"),
        ("shelve ab1 --for 5w", "at most 30 days"),
        ("--gate b", "no gate 'b'"),
    ]:
        with pytest.raises(InputError, match=words):
            run(*arguments.split(), "--url", url)
    with pytest.raises(InputError, match="not as this gatetwin does"):
        run("--url", f"{url}elsewhere")
    assert book.last_number() == 2


def test_without_a_service_it_says_what_to_start():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        for arguments, words in [
            (["--url", f"http://{address}"], "Start `gatetwin serve` or `gatetwin control-room`"),
            (["--url", address], "not an address"),
            ([], "--config"),
        ]:
            with pytest.raises(InputError, match=words):
                run(*arguments)
