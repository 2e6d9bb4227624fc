"""`gatetwin dead-letters`: the messages that the fleet's workers set aside."""

from typing import Annotated, Literal, get_args

import typer

from schemas.dead_letters import Cause
from schemas.errors import InputError
from services.cli.options import ConfigOption, JsonOption

Verb = Literal["list", "show", "resend"]

ROWS_SHOWN = 50
WAIT_S = 30.0
_TAKERS: dict[str, Verb] = {
    "--all": "list",
    "--limit": "list",
    "--again": "resend",
    "--wait": "resend",
}


def register(app: typer.Typer) -> None:
    app.command("dead-letters")(dead_letters)


def dead_letters(
    config: ConfigOption,
    action: Annotated[
        Verb, typer.Argument(metavar="ACTION", help="list, show or resend.")
    ] = "list",
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="ID", help="Only these, such as 3:1207.")
    ] = None,
    gate: Annotated[
        list[str] | None, typer.Option("--gate", "-g", help="Only this gate's.")
    ] = None,
    cause: Annotated[
        list[str] | None, typer.Option(help=f"Only for one of: {', '.join(get_args(Cause))}.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="List also those that are dealt with.")
    ] = False,
    limit: Annotated[
        int | None,
        typer.Option(min=1, help=f"List the first so many. Default: {ROWS_SHOWN}; all in JSON."),
    ] = None,
    again: Annotated[
        bool, typer.Option("--again", help="Resend also those that are dealt with.")
    ] = False,
    wait_s: Annotated[
        float | None,
        typer.Option(
            "--wait",
            min=0,
            help=f"Seconds to wait for the workers' verdict. Default: {WAIT_S:g}.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List the messages that workers could not use, and resend them once the cause is mended."""
    import asyncio
    import tempfile

    from services.cli.console import print_json
    from services.dead_letters import display
    from services.dead_letters.listing import OPEN, Listing, Selection
    from services.dead_letters.office import open_office
    from services.dead_letters.resend import resend
    from services.settings import load_settings

    given = {"--all": everything, "--limit": limit, "--again": again, "--wait": wait_s is not None}
    _check(action, [name for name, value in given.items() if value], ids or [], cause or [])
    settings, selection = load_settings(config), Selection(gate or (), cause or (), ids or ())

    if action == "resend":
        report = asyncio.run(
            resend(settings, selection, again, WAIT_S if wait_s is None else wait_s)
        )
        (print_json if as_json else display.show_report)(report)
        return
    with tempfile.TemporaryFile() as spool:

        async def read() -> Listing:
            async with open_office(settings.kafka) as office:
                return await Listing.read(office, spool if action == "show" else None)

        listing = asyncio.run(read())
        entries = listing.select(selection)
        if action == "show":
            for entry in entries:
                if as_json:
                    print_json({"listed": entry.listed, "letter": listing.whole(entry)})
                else:
                    display.show_whole(entry.listed, listing.whole(entry))
            return
    letters = [one.listed for one in entries if everything or ids or one.listed.state in OPEN]
    if as_json:
        print_json(letters[:limit])
        return
    if shown := letters[: limit or ROWS_SHOWN]:
        display.show_letters(shown)
        rest = len(letters) - len(shown)
        print(f"... and {rest:,} more. --limit lists more.\n" if rest else "")
    display.show_totals(letters, settled=len(entries) - len(letters))


def _check(action: Verb, given: list[str], ids: list[str], causes: list[str]) -> None:
    for name in given:
        if _TAKERS[name] != action:
            raise InputError(
                f"`dead-letters {action}` takes no {name}. That is for {_TAKERS[name]}."
            )
    if action == "show" and not ids:
        raise InputError("`dead-letters show` needs an id. `gatetwin dead-letters` lists them.")
    if unknown := set(causes) - set(get_args(Cause)):
        raise InputError(
            f"There is no cause {min(unknown)!r}. Choose from {', '.join(get_args(Cause))}."
        )
