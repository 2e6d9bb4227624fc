"""`gatetwin doctor`: checks settings, surrogates, files and servers, and says what to mend."""

import shutil
import textwrap
from typing import Annotated, Literal

import typer

from services.cli.options import ConfigOption, JsonOption

FAULTS_FOUND, UNREADABLE = 1, 2


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(
    config: ConfigOption,
    mode: Annotated[
        Literal["embedded", "fleet"] | None,
        typer.Option(help="Default: fleet if the settings have a kafka or influxdb table."),
    ] = None,
    grafana: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Check this Grafana too, with GATETWIN_GRAFANA_TOKEN."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Check settings, surrogates, files and servers, and say what to mend. Changes nothing."""
    from services.cli.commands.grafana import plain_address
    from services.cli.console import print_json
    from services.cli.journal import one_line
    from services.doctor.examination import examine

    report = examine(config, mode, grafana and plain_address("--grafana", grafana))
    if as_json:
        print_json(report)
    else:
        width = max(shutil.get_terminal_size().columns, 60)
        # A path stays whole, so that it can be copied.
        wrapper = textwrap.TextWrapper(
            width, subsequent_indent=" " * 24, break_long_words=False, break_on_hyphens=False
        )
        for one in report.findings:
            status = one.status if one.status == "ok" else one.status.upper()
            print(wrapper.fill(f"{status:<9}{one.check:<15}{one_line(one.message)}"))
        statuses = [one.status for one in report.findings]
        print(f"\n{statuses.count('fault')} fault(s), {statuses.count('warning')} warning(s).")
    if not report.ok:
        raise typer.Exit(FAULTS_FOUND if report.mode else UNREADABLE)
