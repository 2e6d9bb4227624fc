"""`gatetwin notifications`: shows and tends the queue, and tests the routes."""

from pathlib import Path
from typing import Annotated

import typer

from services.cli.options import ConfigOption, JsonOption

RouteOption = Annotated[str | None, typer.Option(help="Only this route.")]
DatabaseOption = Annotated[
    Path | None,
    typer.Option(help="The service's SQLite file, if the settings leave it open."),
]
IdsArgument = Annotated[
    list[str] | None,
    typer.Argument(metavar="[ID]...", help="Their first characters will do. Without any: all."),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="See, retry and test webhooks and e-mails.")
    group.command("list")(show)
    group.command()(retry)
    group.command()(dismiss)
    group.command("test")(try_routes)
    app.add_typer(group, name="notifications")


def show(
    config: ConfigOption,
    route: RouteOption = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also those that were sent or dismissed.")
    ] = False,
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the notifications that wait or were refused, and the alerts that are held."""
    from services.cli.console import print_json
    from services.notify.desk import describe, open_desk

    with open_desk(config, database) as desk:
        queue = desk.queue(route, everything)
    if as_json:
        print_json(queue)
    else:
        print(describe(queue))


def retry(
    config: ConfigOption,
    ids: IdsArgument = None,
    route: RouteOption = None,
    database: DatabaseOption = None,
) -> None:
    """Queue refused notifications again, and end the pause of those that wait."""
    from services.notify.desk import open_desk

    with open_desk(config, database) as desk:
        count = desk.retry(ids or [], route)
    print(f"Refused notifications queued again: {count}. The running service sends what waits.")


def dismiss(
    config: ConfigOption,
    ids: IdsArgument = None,
    route: RouteOption = None,
    database: DatabaseOption = None,
) -> None:
    """Give up on refused notifications, or on waiting ones named by id. They stay on record."""
    from services.notify.desk import open_desk

    with open_desk(config, database) as desk:
        print(f"Notifications dismissed: {desk.dismiss(ids or [], route)}.")


def try_routes(config: ConfigOption, route: RouteOption = None) -> None:
    """Send a test message through each route now. Exits with 1 if one fails."""
    from datetime import UTC, datetime

    from msgspec.structs import replace

    from schemas.errors import InputError
    from services.notify.desk import require_route
    from services.notify.senders import senders_of
    from services.notify.wording import trial
    from services.settings import load_settings

    settings = load_settings(config).notifications
    if not settings.routes:
        raise InputError(f"{config}: there are no routes. Add [notifications.routes.NAME].")
    if route is not None:
        require_route(route, settings.routes)
        settings = replace(settings, routes={route: settings.routes[route]})
    failed = False
    for name, sender in senders_of(settings).items():
        outcome = sender.send([trial(name, datetime.now(UTC), settings.page_url)])
        print(f"{name}: FAILED, {outcome.error}." if outcome.error else f"{name}: sent.")
        failed |= outcome.result != "sent"
    raise typer.Exit(int(failed))
