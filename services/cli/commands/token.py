"""`gatetwin token`: makes a user's token, and the settings that know it by its digest."""

import re
from typing import Annotated

import msgspec
import typer

from schemas.errors import InputError
from schemas.settings.embedded import UserSettings, check_user_name
from services.cli.options import JsonOption


def register(app: typer.Typer) -> None:
    app.command()(token)


def token(
    name: Annotated[str, typer.Argument(help="A person, screen or program, for the audit trail.")],
    may: Annotated[
        list[str] | None,
        typer.Option(help="view (the default), acknowledge or send. May be repeated."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Make a token for a user of the page or the API, and print its table for the settings."""
    from services.cli.console import note, print_json
    from services.web.users import digest_of, new_token

    made = new_token()
    rights = list(dict.fromkeys(re.findall(r"[^,\s]+", ",".join(may or ["view"]).lower())))
    try:
        check_user_name(name := name.strip())
        user = msgspec.convert({"may": rights, "token_sha256": digest_of(made)}, UserSettings)
    except msgspec.ValidationError:
        raise InputError("--may takes view, acknowledge or send. Give one or more.") from None
    except ValueError as error:
        raise InputError(f"{name!r} will not do: {error}.") from None
    if as_json:
        print_json({"name": name, "token": made, "may": user.may, "token_sha256": digest_of(made)})
        return
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
    listed = ", ".join(f'"{right}"' for right in user.may)
    print(f'\n[server.users.{key}]\nmay = [{listed}]\ntoken_sha256 = "{user.token_sha256}"')
    note(f"The token of {name}, which is shown only now: {made}")
    note("Add the table to the settings, and restart the service.")
