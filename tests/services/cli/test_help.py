import typer

from services.cli.main import HEADINGS, build_app


def test_every_command_stands_under_a_heading_in_its_order():
    commands = typer.main.get_command(build_app()).commands
    listed = [(name, heading) for heading, names in HEADINGS.items() for name in names]
    assert [(name, command.rich_help_panel) for name, command in commands.items()] == listed
