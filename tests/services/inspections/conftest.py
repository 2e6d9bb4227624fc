import json

import pytest
import typer

from services.cli.commands.ratings import register


class Ratings:
    """Runs `gatetwin ratings` in this process, in an empty folder."""

    def __init__(self, capsys, folder):
        self.capsys, self.folder, self.warnings = capsys, folder, ""
        self.app = typer.Typer()
        register(self.app)

    def write(self, name, content):
        (self.folder / name).write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return name

    def text(self, *arguments):
        self.app(["ratings", *map(str, arguments)], standalone_mode=False)
        printed, self.warnings = self.capsys.readouterr()
        return printed

    def __call__(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))


@pytest.fixture
def ratings(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Ratings(capsys, tmp_path)
