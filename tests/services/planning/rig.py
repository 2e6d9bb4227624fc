"""Commands run in this process, and estimates saved as `replay --json` saves them."""

import msgspec
from typer.testing import CliRunner

from schemas.errors import InputError
from services.cli.main import build_app

APP = build_app()


def run(*arguments):
    return CliRunner().invoke(APP, list(map(str, arguments)), catch_exceptions=False)


def refusal(*arguments):
    try:
        done = run(*arguments)
    except InputError as error:
        return str(error)
    raise AssertionError(f"not refused: {done.output}")


def save(path, estimates):
    path.write_bytes(msgspec.json.Encoder().encode_lines(estimates))
    return path
