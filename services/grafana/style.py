"""Grey for what is well; a colour, and always a word with it, for what is not (ISA-101)."""

from typing import Any

from services.grafana.queries import STOPPED
from services.influx.present import RANKS

Json = dict[str, Any]

# Each can be told apart on Grafana's dark and light themes.
GREY = "#6e737b"
LINE = "#7f93a8"
MUTED = ("#b4bac2", "#8c939c", "#646b75", "#8fa9c4", "#5f81a6", "#3d5a7a")
RED, AMBER, BLUE, VIOLET = "#d32f2f", "#e68a00", "#2f80d9", "#a347d1"

_COLOURS = {"critical": RED, "warning": AMBER, "advisory": BLUE, "feed error": VIOLET}


def _words(states: dict[int, tuple[str, str]]) -> list[Json]:
    options = {
        str(value): {"text": text, "color": colour, "index": index}
        for index, (value, (text, colour)) in enumerate(states.items())
    }
    return [{"type": "value", "options": options}]


def _state(name: str) -> tuple[str, str]:
    colour = _COLOURS.get(name.partition(",")[0], GREY)
    # Capitals are for what nobody has taken on yet.
    return name.upper() if name in _COLOURS else name, colour


def _last_known(name: str) -> tuple[str, str]:
    return f"NOT WATCHED, was {name}", RED if name.startswith("critical") else VIOLET


GATE_STATES = _words(
    {rank: _state(name) for rank, name in enumerate(RANKS)}
    | {rank + STOPPED: _last_known(name) for rank, name in enumerate(RANKS)}
)
PARTITION_STATES = _words({0: ("running", GREY), STOPPED: ("STOPPED", VIOLET)})
