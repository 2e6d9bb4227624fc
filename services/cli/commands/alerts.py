"""`gatetwin alerts`: the alerts of a running service, and what people do with them."""

import getpass
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import typer

from schemas.errors import InputError
from schemas.lifecycle import Remark, Selection, ShelveRequest
from services.cli.console import print_json, warn
from services.cli.options import JsonOption

Verb = Literal["list", "show", "ack", "shelve", "unshelve", "audit"]

_OPTIONS: dict[Verb, set[str]] = {
    "list": {"--state", "--gate", "--limit"},
    "audit": {"--gate", "--limit"},
    "show": {"ID"},
    "ack": {"ID", "--by", "--comment"},
    "unshelve": {"ID", "--by", "--comment"},
    "shelve": {"ID", "--by", "--comment", "--until", "--for"},
}
_UNITS = {"min": "minutes", "h": "hours", "d": "days", "w": "weeks"}


def register(app: typer.Typer) -> None:
    app.command()(alerts)


def alerts(
    action: Annotated[
        Verb,
        typer.Argument(metavar="ACTION", help="list, show, ack, shelve, unshelve or audit."),
    ] = "list",
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="ID", help="Ids, or how they begin.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="The settings of the running service.")
    ] = None,
    url: Annotated[str | None, typer.Option(help="Its address, instead of the settings'.")] = None,
    state: Annotated[
        Selection | None,
        typer.Option(help="Which to list. Default: open (not cleared, or cleared unseen)."),
    ] = None,
    gate: Annotated[str | None, typer.Option("--gate", "-g", help="Only this gate's.")] = None,
    limit: Annotated[
        int | None, typer.Option(min=1, help="Only so many: the worst, or the audit's latest.")
    ] = None,
    by: Annotated[str | None, typer.Option(help="Who acts. Default: your login name.")] = None,
    comment: Annotated[
        str | None, typer.Option("--comment", "-m", help="Why, for the audit trail.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(help="Shelve until then, as 2027-03-01T08:00; local by default.")
    ] = None,
    length: Annotated[
        str | None, typer.Option("--for", help="Shelve for so long, as 30min, 8h, 3d or 2w.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List, acknowledge and shelve the alerts of a running `serve` or `control-room`."""
    from services.book import display
    from services.book.client import MOST_AT_ONCE, BookClient

    given = {"ID": ids or None, "--state": state, "--gate": gate, "--limit": limit, "--by": by}
    given |= {"--comment": comment, "--until": until, "--for": length}
    _check(action, [name for name, value in given.items() if value is not None])
    book = BookClient(url or _address(config))

    if action == "list":
        records = book.alerts(state or "open", gate)
        if len(records) == MOST_AT_ONCE and (limit is None or limit > MOST_AT_ONCE):
            warn(f"only the first {MOST_AT_ONCE:,} are listed. Narrow it with --gate or --state.")
        if as_json:
            print_json(records[:limit])
        elif records:
            display.show_alerts(records[:limit])
        else:
            print("No alerts." if state == "all" else f"No {state or 'open'} alerts.")
    elif action == "audit":
        entries = book.audit(gate)[-(limit or 0) :]
        (print_json if as_json else display.show_audit)(entries)
    elif action == "show":
        for record in map(book.find, ids or []):
            entries = book.audit_of(record.id)
            if as_json:
                print_json({"alert": record, "audit": entries})
            else:
                display.show_alerts([record])
                print()
                display.show_audit(entries)
    else:
        body = _body(by, comment, _end(until, length) if action == "shelve" else None)
        # Every id is looked up first, so that a slip in one changes none.
        for record in [book.find(prefix) for prefix in ids or []]:
            done = book.act(record.id, "acknowledge" if action == "ack" else action, body)
            (print_json if as_json else display.show_outcome)(done)


def _check(action: Verb, given: list[str]) -> None:
    for name in given:
        if name not in _OPTIONS[action]:
            takers = ", ".join(verb for verb, names in _OPTIONS.items() if name in names)
            raise InputError(f"`alerts {action}` takes no {name}. That is for {takers}.")
    if "ID" in _OPTIONS[action] and "ID" not in given:
        raise InputError(f"`alerts {action}` needs an alert's id. `gatetwin alerts` lists them.")


def _address(config: Path | None) -> str:
    from services.delivery import own_server
    from services.settings import load_settings

    if config is None:
        raise InputError("Give the service's --config, or its --url such as http://127.0.0.1:8080.")
    settings = load_settings(config)
    if settings.server.port == 0:
        raise InputError(
            f"{config}: `port` under [server] is 0, which takes any free port. "
            "Give the address that the service printed with --url."
        )
    return own_server(settings)


def _body(by: str | None, comment: str | None, until: datetime | None) -> Remark:
    fields = {"by": _login() if by is None else by, "comment": comment or ""}
    try:
        remark = msgspec.json.decode(msgspec.json.encode(fields), type=Remark)
    except (msgspec.ValidationError, UnicodeError):
        raise InputError(
            "--by needs a name of 1 to 100 characters, and --comment a text of at most 2,000."
        ) from None
    return remark if until is None else ShelveRequest(**fields, until=until)


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        raise InputError("This account has no login name. Give your name with --by.") from None


def _end(until: str | None, length: str | None) -> datetime:
    if until is not None and length is None:
        try:
            return datetime.fromisoformat(until).astimezone(UTC)
        except (ValueError, OverflowError):
            raise InputError(
                f"--until {until} is not a time. Write it as 2027-03-01T08:00, which is local "
                "time, or end it with Z or an offset."
            ) from None
    if length is None or until is not None:
        raise InputError("A shelving must end. Give either --until TIME or --for LENGTH.")
    parts = re.fullmatch(r"(\d{1,5}(?:\.\d+)?) ?([a-z]+)", length)
    if parts is None or parts[2] not in _UNITS or float(parts[1]) == 0:
        raise InputError(f"--for {length} is not a length of time. Write 30min, 8h, 3d or 2w.")
    return datetime.now(UTC) + timedelta(**{_UNITS[parts[2]]: float(parts[1])})
