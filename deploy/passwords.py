"""Writes .env for docker compose, with a random value for each blank in .env.example."""

import os
import re
import secrets
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


def write_env(target: Path) -> bool:
    """Whether it wrote any. Those that exist stay: the volumes hold what they first saw."""
    wanted = (CHECKOUT / ".env.example").read_text()
    if target.exists():
        given = re.findall(r"(?m)^(?:export )?(\w+)=\S", target.read_text())
        blanks = [name for name in re.findall(r"(?m)^(\w+)=$", wanted) if name not in given]
        if not blanks:
            return False
        wanted = "".join(f"\n{name}=" for name in blanks) + "\n"
    filled = re.sub(r"(?m)^\w+=$", lambda blank: blank[0] + secrets.token_hex(24), wanted)
    with open(target, "a", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(filled)
    return True


if __name__ == "__main__":
    print("Wrote new secrets to .env" if write_env(CHECKOUT / ".env") else ".env is complete")
