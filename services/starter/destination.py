"""Writes the settings without destroying anything unasked."""

import os
import uuid
from collections.abc import Sequence
from pathlib import Path

from schemas.errors import InputError


def check_destination(path: Path, inputs: Sequence[Path], *, force: bool) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it, or change -o.")
    if not os.path.lexists(path):
        return
    if not path.is_file():
        raise InputError(f"{path} exists, and is not a regular file. Name a file with -o.")
    if any(one.exists() and path.samefile(one) for one in inputs):
        raise InputError(f"{path} is one of the files to be read. Name another with -o.")
    if not force:
        raise _exists(path)


def write_settings(path: Path, text: str, *, force: bool) -> None:
    """With `force`, the old settings stay whole until the new ones are."""
    target = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial") if force else path
    created = False
    try:
        with target.open("x", encoding="utf-8", errors="replace") as file:
            created = True
            file.write(text)
        if force:
            target.replace(path)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        if created:
            target.unlink()
        raise InputError(
            f"{path}: cannot write the settings: {error.strerror}. Check the folder and its space."
        ) from None


def _exists(path: Path) -> InputError:
    return InputError(
        f"{path} exists, and was left as it is. Name another file with -o, print the settings "
        "with -o -, or replace it with --force."
    )
