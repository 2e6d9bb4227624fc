"""`gatetwin grafana`: gives a Grafana the dashboards, data sources, rules and contact point."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from schemas.errors import InputError
from services.cli.options import ConfigOption, JsonOption

if TYPE_CHECKING:
    from services.grafana.provisioning import Site

InfluxOption = Annotated[
    str | None,
    typer.Option(metavar="URL", help="InfluxDB as Grafana reaches it, if not as in the settings."),
]
PageOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="The control room as a browser reaches it, if not on 127.0.0.1."
    ),
]
EmailOption = Annotated[
    list[str] | None,
    typer.Option(metavar="ADDRESS", help="Where Grafana's rules send mail. May be repeated."),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Set up Grafana for a fleet.")
    for command in (push, write):
        group.command()(command)
    app.add_typer(group, name="grafana")


def push(
    config: ConfigOption,
    url: Annotated[str, typer.Option("--url", metavar="URL", help="Grafana's address.")],
    influxdb_url: InfluxOption = None,
    page_url: PageOption = None,
    email: EmailOption = None,
    as_json: JsonOption = False,
) -> None:
    """Install into a running Grafana, or renew. The token is in GATETWIN_GRAFANA_TOKEN."""
    from services.cli.console import print_json, warn
    from services.grafana import push as pushing
    from services.grafana.dashboards import FLEET

    url = plain_address("--url", url)
    done = pushing.push(url, _site(config, influxdb_url, page_url, email), warn)
    if as_json:
        print_json(done)
        return
    for one in done:
        print(f"{one.action:<9}{one.kind:<15}{one.name}")
    print(f"The fleet wall is at {url}/d/{FLEET}")


def write(
    folder: Annotated[Path, typer.Argument(help="Gets dashboards/ and provisioning/.")],
    config: ConfigOption,
    influxdb_url: InfluxOption = None,
    page_url: PageOption = None,
    email: EmailOption = None,
    dashboards_path: Annotated[
        str, typer.Option(metavar="PATH", help="Where Grafana will find dashboards/.")
    ] = "/etc/grafana/dashboards",
) -> None:
    """Write the same as files, from which Grafana provisions itself at its start."""
    from services.grafana.provisioning import files

    for name, text in files(_site(config, influxdb_url, page_url, email), dashboards_path).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8", newline="\n")
        print(f"Wrote {folder / name}")


def _site(
    config: Path, influxdb_url: str | None, page_url: str | None, emails: list[str] | None
) -> "Site":
    from msgspec.structs import replace

    from services.grafana.provisioning import Site
    from services.settings import load_settings

    settings = load_settings(config)
    influxdb = settings.influxdb
    if influxdb_url is not None:
        url = plain_address("--influxdb-url", influxdb_url)
        ca_file = influxdb.ca_file if urlsplit(url).scheme == "https" else None
        influxdb = replace(influxdb, url=url, ca_file=ca_file)
    for email in emails or []:
        if not re.fullmatch(r"[\w.+'-]+@[\w.-]+", email):
            raise InputError(f"--email {email!r} is not one address. Give --email once for each.")
    own = f"{'https' if settings.server.cert_file else 'http'}://127.0.0.1:{settings.server.port}"
    page_url = plain_address("--page-url", page_url or own)
    return Site(influxdb, page_url, tuple(emails or ()))


def plain_address(option: str, url: str) -> str:
    """The message leaves the address out, which may hold a password."""
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        sound = False
    # Grafana would read `$` and braces as its own.
    if not sound or re.search(r"[\s@?#${}]", url):
        raise InputError(
            f"{option} needs a plain address, as in http://127.0.0.1:3000, without user, password "
            "or query. Secrets come from the environment."
        )
    return url.rstrip("/")
