"""Paths in the settings are relative to the settings file, and may be typed the Windows way."""

import glob
import os
from pathlib import Path, PureWindowsPath

from services.settings.document import Document, Keys


def absolute(document: Document, keys: Keys, typed: str, *, pattern: bool = False) -> str:
    if os.name != "nt" and PureWindowsPath(typed).drive and not typed.startswith("/"):
        raise document.error(
            keys,
            f"{typed} is on a Windows drive, and this machine has none. "
            "Give the path on this machine, or relative to the settings file.",
        )
    try:
        os.fsencode(typed)
    except UnicodeEncodeError:
        cause = f"{typed} cannot be spelt in this system's locale. Set LANG=C.UTF-8, or rename it."
        raise document.error(keys, cause) from None
    folder = str(document.path.absolute().parent)
    # Brackets in the name of the settings' own folder are no part of the pattern.
    start = Path(glob.escape(folder) if pattern else folder)
    return str(start / os.path.expanduser(typed.replace("\\", "/")))
