"""The text of a settings file, with a `?` wherever only the user knows the answer.

The settings loader refuses a `?`, so no open question can be overlooked.
"""

import json
import re
import textwrap
from dataclasses import dataclass

from schemas.messages import LOAD_NAMES
from services.files.units import Kind, kind_of, units_of
from services.starter.guesses import Candidate, Choice, Proposal

OPEN = '"?"'
_WIDTH = 100
_MEANINGS = {
    "upstream_m": "the water on the gate's upstream face",
    "downstream_m": "the water on the gate's downstream face",
    "air_c": "the air's temperature",
    "water_c": "the water's temperature",
}


@dataclass(frozen=True)
class Facts:
    gate: str
    # A sentence on what was read, and a line on each column.
    summary: str
    column_lines: list[str]
    # Paths as the settings file will need them.
    files: list[str]
    surrogate: str | None
    needs_zone: bool
    # Settings that were given as options.
    given: dict[str, str]
    time_column: str | None
    proposal: Proposal


class Draft:
    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._lines: list[str] = []
        # In a few words each, for the command's summary.
        self.questions: list[str] = []
        self.guesses: list[str] = []

        self._comment(f"Written by `gatetwin init`. {facts.summary}")
        self._comment("Answer each TO DO in place of its ?, and check each GUESS.")
        self._gate()
        self._lines += ["", f"[gates.{facts.gate}.columns]"]
        if facts.time_column is not None:
            self._lines.append(f"time = {_text(facts.time_column)}")
        self._loads()
        self._gauges()
        self._lines.append("")
        self._comment("The columns that were found:")
        self._lines += [f"#   {_printable(line)}" for line in facts.column_lines]

    @property
    def text(self) -> str:
        return "\n".join(self._lines) + "\n"

    def _gate(self) -> None:
        facts = self._facts
        self._lines += ["", f"[gates.{facts.gate}]"]
        if facts.surrogate is not None:
            self._lines.append(f"surrogate = {_text(facts.surrogate)}")
        else:
            self._ask(
                "the surrogate",
                "this gate's model, from `gatetwin surrogate train`. Without the line, the twin "
                "takes the built-in reference leaf, which suits only simulated gates.",
            )
            self._lines.append(f"surrogate = {OPEN}")
        self._ask(
            "when the quoin blocks were new",
            "the day when the quoin blocks were new, as in 2009-03-01. If nobody knows, delete "
            "the line: the twin then does without their age.",
        )
        self._lines.append(f"installed = {OPEN}")
        if facts.needs_zone:
            self._ask(
                "the time zone",
                'the times carry no zone. Name a place, such as "America/Chicago", if the '
                'clock follows daylight saving, else "UTC" or an offset like "UTC-6".',
            )
            self._lines.append(f"timezone = {OPEN}")
        self._lines += [f"{key} = {_text(value)}" for key, value in facts.given.items()]
        self._comment("What `gatetwin serve` watches. A pattern such as *.dat takes in new files.")
        self._lines.append(f"files = [{', '.join(map(_text, facts.files))}]")
        self._comment("Defaults. zeroed = true is only for gauges that read what the model reads.")
        self._lines += ["# zeroed = false", "# noise_ue = 5.0"]

    def _loads(self) -> None:
        loads = self._facts.proposal.loads
        if all(choice.column and not choice.reason for choice in loads.values()):
            self._comment("The levels and temperatures are in the file under the twin's own names.")
        elif any(loads[level].reason or not loads[level].column for level in LOAD_NAMES[:2]):
            self._comment(
                "The chamber is upstream of a lower gate, and downstream of an upper gate."
            )
        for load, choice in loads.items():
            if choice.column is None:
                self._open_load(load)
            elif choice.reason is not None:
                self._guessed_load(load, choice.column, choice.reason)

    def _open_load(self, load: str) -> None:
        kind = kind_of(load)
        otherwise = (
            "`zero` is what it reads with the water at the sill."
            if kind == "level"
            else f'If it is not recorded, write {load} = "".'
        )
        self._ask(
            f"the column of {load}",
            f"the column with {_MEANINGS[load]}, and its unit ({', '.join(units_of(kind))}). "
            f"{otherwise}{self._spare(kind)}",
        )
        zero = f", zero = {OPEN}" * (kind == "level")
        self._lines.append(f"{load} = {{ column = {OPEN}, unit = {OPEN}{zero} }}")

    def _guessed_load(self, load: str, column: Candidate, reason: str) -> None:
        kind = kind_of(load)
        unit = column.unit_of(kind)
        self.guesses.append(f"{load} is {column.name}")
        from_name = " Its unit is taken from its name." * bool(unit and not column.unit)
        self._comment(f"GUESS ({reason}): {column.name} is {_MEANINGS[load]}.{from_name}")
        if unit is None:
            units = ", ".join(units_of(kind))
            self._ask(f"the unit of {column.name}", f"its unit, one of {units}.")
        zero = ""
        if kind == "level":
            self._ask(
                f"what {column.name} reads at the sill",
                "`zero` is what it reads with the water at the sill: the sill's elevation, or 0.",
            )
            zero = f", zero = {OPEN}"
        spelt = OPEN if unit is None else _text(unit)
        self._lines.append(f"{load} = {{ column = {_text(column.name)}, unit = {spelt}{zero} }}")

    def _gauges(self) -> None:
        gauges = self._facts.proposal.gauges
        self._lines.append("")
        if not gauges:
            self._comment(
                "Each of the surrogate's gauges needs a line here, unless a column has its name. "
                "`gatetwin init --surrogate MODEL.npz` proposes them."
            )
            spare = self._facts.proposal.spare["strain"]
            self._lines += [f"# GAUGE = {_text(one.name)}" for one in spare if one.kind == "strain"]
            return
        if same := sum(bool(one.column and not one.reason) for one in gauges.values()):
            self._comment(f"{same} of {len(gauges)} gauges are in the file under their own names.")
        self._guessed_gauges({gauge: one for gauge, one in gauges.items() if one.reason})
        if unknown := [gauge for gauge, one in gauges.items() if one.column is None]:
            self._ask(
                f"the columns of {len(unknown)} gauge(s)",
                f'the column of each gauge, or "" if it is not recorded.{self._spare("strain")}',
            )
            self._lines += [f"{_key(gauge)} = {OPEN}" for gauge in unknown]
        if any(one.column and not one.column.unit for one in gauges.values()):
            self.guesses.append("the gauges read microstrain")
            self._comment(
                "GUESS: gauges without a unit in the file read microstrain. If not, write "
                'GAUGE = { column = "NAME", unit = "millistrain" }.'
            )

    def _guessed_gauges(self, gauges: dict[str, Choice]) -> None:
        if any(one.reason == "by its place" for one in gauges.values()):
            self.guesses.append(f"the {len(gauges)} gauges are in the surrogate's order")
            self._comment(
                "GUESS: the file has as many gauges as the surrogate, so they are paired in order. "
                "Check each against the wiring: a wrong pair gives a wrong gap."
            )
        elif gauges:
            self.guesses.append(f"the columns of {len(gauges)} gauge(s)")
        for gauge, one in gauges.items():
            assert one.column is not None
            self._lines.append(f"{_key(gauge)} = {_text(one.column.name)}  # GUESS ({one.reason})")

    def _spare(self, kind: Kind) -> str:
        names = [one.name for one in self._facts.proposal.spare[kind]]
        more = f" and {len(names) - 8} more, listed below" if len(names) > 8 else ""
        return f" Candidates: {', '.join(names[:8])}{more}." if names else ""

    def _ask(self, question: str, explanation: str) -> None:
        self.questions.append(question)
        self._comment(f"TO DO: {explanation}")

    def _comment(self, text: str) -> None:
        lines = textwrap.wrap(_printable(text), _WIDTH - 2, break_on_hyphens=False)
        self._lines += [f"# {line}" for line in lines]


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _text(name)
