"""Writes .env for docker compose, with a random value for each blank in .env.example."""

import os
import re
import secrets
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


def write_env(target: Path) -> bool:
    """False if it exists: the servers' volumes hold the secrets that they first saw."""
    blanks = (CHECKOUT / ".env.example").read_text()
    filled = re.sub(r"(?m)^\w+=$", lambda blank: blank[0] + secrets.token_hex(24), blanks)
    try:
        with open(target, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(filled)
    except FileExistsError:
        return False
    return True


if __name__ == "__main__":
    print("Wrote .env" if write_env(CHECKOUT / ".env") else ".env exists, and is kept")
