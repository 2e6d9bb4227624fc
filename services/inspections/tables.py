"""A result as a table of a gate's settings, to print or to add to a settings file."""

import re
import tomllib
from pathlib import Path

import msgspec

from schemas.errors import InputError
from schemas.messages import GATE_ID_PATTERN
from schemas.settings import GateSettings
from schemas.settings.wear import GrowthSettings, RatingSettings
from services.files.encodings import detect_encoding
from services.settings import gate_settings, load_settings
from services.settings.document import fold, read_document
from twin.arrays import Floats


class Destination:
    """Checked when it is made, which is before any long wait."""

    def __init__(self, gate: str | None, table: str, path: Path | None) -> None:
        self.gate, self.table, self.path = gate, table, path
        # What the file says of the gate so far.
        self.own: GateSettings | None = None
        if self.gate is not None and not re.search(GATE_ID_PATTERN, self.gate):
            raise InputError(f"--gate {self.gate}: name a gate in letters, digits, - and _ alone.")
        if self.path is not None:
            self._check_file(self.path)

    @property
    def heading(self) -> str:
        return f"[gates.{self.gate or 'NAME'}.{self.table}]"

    def _check_file(self, path: Path) -> None:
        if self.gate is None:
            raise InputError(f"-o {path}: say whose table this is with --gate NAME.")
        if not path.parent.is_dir():
            raise InputError(f"-o {path}: there is no folder {path.parent}. Make it first.")
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            return
        if gates := (settings := load_settings(path)).gates:
            self.own = gate_settings(settings, self.gate)
        document = read_document(path)
        try:
            tomllib.loads("\n".join([*document.lines, self.heading]))
            own = document.table["gates"][self.gate] if gates else {}
            taken = self.table in map(fold, own)
        except (tomllib.TOMLDecodeError, KeyError):
            taken = True
        if taken:
            raise InputError(
                f"{path} cannot take the table {self.heading}, which it has already or writes in "
                "another form. Remove the old one, or leave out -o and paste the new one in."
            )

    def text(self, values: GrowthSettings | RatingSettings, remark: str) -> str:
        lines = [f"# {' '.join(remark.split())}", self.heading]
        for name, value in msgspec.structs.asdict(values).items():
            if name == "transition":
                lines += [f"{name} = [", *(f"    {row}," for row in value), "]"]
            elif value is not None:
                lines.append(f"{name} = {value}")
        return "\n".join(lines) + "\n"

    def save(self, text: str | None) -> None:
        """Adds to the file in its own encoding and line ends, and changes nothing that is there."""
        if self.path is None or text is None:
            return
        before = self.path.read_bytes() if self.path.exists() else b""
        encoding = detect_encoding(before)
        text = "\n" * bool(before) + text
        if "\r\n".encode(encoding) in before:
            text = text.replace("\n", "\r\n")
        with self.path.open("ab") as file:
            file.write(text.encode(encoding, "replace"))

    def show(self, text: str | None) -> None:
        if self.path is not None:
            print(f"\nAdded {self.heading} to {self.path}")
        elif text is not None:
            print(f"\n{text}", end="")


def ratings_table(destination: Destination, transition: Floats, remark: str) -> str | None:
    """None unless a gate is named."""
    if destination.gate is None:
        return None
    rows = [[float(f"{share:.6g}") if share > 1e-9 else 0.0 for share in row] for row in transition]
    try:
        values = RatingSettings(transition=rows)
    except ValueError as error:
        raise InputError(
            f"--gate {destination.gate}: the settings cannot hold this matrix: {error}. Leave out "
            "--gate to see it."
        ) from None
    return destination.text(values, remark)
