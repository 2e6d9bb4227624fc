import re
from pathlib import Path

import pytest

from schemas.errors import InputError
from schemas.notifications import Notification
from schemas.settings.notifications import NotificationSettings, RouteSettings, SmtpSettings
from services.notify.senders import senders_of
from services.settings import load_settings

PAGE = Path(__file__).parents[3] / "docs" / "notifications.md"
CLEAN = """\
[gates.left]
[notifications]
page_url = "https://wall.example.org/#/alerts"
[notifications.smtp]
host = "mail.example.org"
sender = "twin@example.org"
user = "twin"
[notifications.routes.alerts]
to = "a@example.org; b@example.org"
gates = ["left"]
[notifications.routes.chat]
url_env = "HOOK"
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "lock.toml").write_text(text)
        return load_settings(tmp_path / "lock.toml").notifications

    return load


def test_routes_are_read_as_people_write_them(load):
    settings = load(CLEAN)
    assert settings.routes["alerts"].to == ["a@example.org", "b@example.org"]
    assert settings.page_url == "https://wall.example.org"
    assert settings.smtp.address == ("mail.example.org", 587)


@pytest.mark.parametrize(
    ("old", "new", "line", "told"),
    [
        ("https://wall", "wall", 3, "not a web address"),
        ("page_url", "url", 3, "[notifications.routes.NAME]"),
        ('"mail.example.org"', '"mail.example.org:25"', 5, "under `port`"),
        ('"twin@example.org"', '"Twin <twin@example.org>"', 6, "no plain e-mail address"),
        ('user = "twin"', 'password = "hunter2"', 7, "GATETWIN_SMTP_PASSWORD"),
        ('user = "twin"', 'user = "twin"\nsecurity = "none"', 8, "unencrypted"),
        ('user = "twin"', "port = 465", 7, 'security = "tls"'),
        ("b@example.org", "b", 9, "'b' is no plain"),
        ('["left"]', '["lefty"]', 10, "Did you mean left?"),
        ('["left"]', "[]", 10, "would send nothing"),
        ('gates = ["left"]', 'kinds = ["gap_jmp"]', 10, "Did you mean gap_jump?"),
        ('gates = ["left"]', 'steps = ["cleared"]', 10, 'Add "raised"'),
        ('gates = ["left"]', 'severity_to = "advisory"', 10, "milder than"),
        ('gates = ["left"]', 'token_env = "T"', 10, "a route of its own"),
        ("routes.chat", "chat", 11, "[notifications.routes.chat]"),
        ("routes.chat", 'routes."a b"', 11, "not allowed as a name"),
        ("routes.chat", "routes", 12, "in no route"),
        ('url_env = "HOOK"', "", 11, "exactly one of"),
        ('"HOOK"', '"https://example.org/hunter2"', 12, "name of an environment variable"),
        ('url_env = "HOOK"', 'url = "https://me:hunter2@example.org"', 12, "no user or password"),
        ('url_env = "HOOK"', 'url = "https://example.org/hunter2 x"', 12, "Percent-encode"),
        ('url_env = "HOOK"', 'signing_key = "hunter2"', 12, "`signing_key_env`"),
    ],
)
def test_a_mistake_is_told_with_its_line_and_without_a_secret(load, old, new, line, told):
    with pytest.raises(InputError) as error:
        load(CLEAN.replace(old, new))
    assert f"lock.toml, line {line}," in str(error.value)
    assert told in str(error.value)
    assert "hunter2" not in str(error.value)


def test_mail_needs_a_server(load):
    with pytest.raises(InputError, match=r"Add \[notifications.smtp\]"):
        load('[notifications.routes.r]\nto = "a@example.org"')


@pytest.mark.parametrize(
    ("password", "url", "told"),
    [
        ("", "https://example.org", "GATETWIN_SMTP_PASSWORD is not set"),
        ("hunter2é", "https://example.org", "beyond ASCII"),
        ("hunter2", "", "HOOK is not set"),
        ("hunter2", "example.org/hunter2", "variable HOOK: this is not a web address"),
        ("hunter2", "https://example.org:hunter2/", "not a web address"),
    ],
)
def test_a_bad_secret_is_refused_at_the_start(load, monkeypatch, password, url, told):
    monkeypatch.setenv("GATETWIN_SMTP_PASSWORD", password)
    monkeypatch.setenv("HOOK", url)
    with pytest.raises(InputError, match=told) as error:
        senders_of(load(CLEAN))
    assert "hunter2" not in str(error.value)


def test_the_manual_has_every_field_and_an_example_that_loads(load):
    page = PAGE.read_text(encoding="utf-8")
    assert len(load(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]).routes) == 2
    structs = NotificationSettings, SmtpSettings, RouteSettings, Notification
    names = {name for struct in structs for name in struct.__struct_fields__} - {"smtp", "routes"}
    assert [name for name in names if f"`{name}`" not in page] == []
