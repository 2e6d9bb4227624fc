"""Alerts and audit entries for people at a terminal. Times are local, and name their zone."""

import shutil
import textwrap
from collections.abc import Iterable, Sequence
from datetime import datetime

from schemas.lifecycle import AlertRecord, AuditEntry, Handling

_ID_SHOWN = 8
_INDENT = "    "


def show_alerts(records: Sequence[AlertRecord]) -> None:
    rows = [
        (
            [
                one.id[:_ID_SHOWN],
                one.severity,
                _state(one),
                one.gate,
                _kind(one),
                _time(one.raised),
            ],
            [one.message, *handlings(one)],
        )
        for one in records
    ]
    _table(["ID", "SEVERITY", "STATE", "GATE", "KIND", "RAISED"], rows)


def show_audit(entries: Sequence[AuditEntry]) -> None:
    rows = []
    for one in entries:
        did = one.action + (f" by {one.by}" if one.by else "")
        did += (f" until {_time(one.until)}" if one.until else "") + " (imported)" * one.imported
        cells = [_time(one.time), one.alert[:_ID_SHOWN], one.gate, _kind(one), did]
        rows.append((cells, [one.comment] if one.comment else []))
    _table(["TIME", "ID", "GATE", "KIND", "ACTION"], rows)


def show_outcome(record: AlertRecord) -> None:
    told = handlings(record) or [f"It is {record.state}."]
    print(_plain(f"{record.id[:_ID_SHOWN]} {record.gate}, {_kind(record)}: {' '.join(told)}"))


def handlings(record: AlertRecord) -> list[str]:
    done = {"Acknowledged": record.acknowledged, "Shelved": record.shelved}
    lines = [_handling(what, how) for what, how in done.items() if how is not None]
    if record.cleared is not None:
        lines.append(f"Cleared {_time(record.cleared)}. {record.cleared_message}")
    return lines


def _handling(what: str, how: Handling) -> str:
    when = f"until {_time(how.until)}" if how.until else f"at {_time(how.time)}"
    told = f"{what} by {how.by} {when}" + (f": {how.comment}" if how.comment else "")
    return told if told.endswith((".", "!", "?")) else f"{told}."


def _table(heads: list[str], rows: Iterable[tuple[list[str], list[str]]]) -> None:
    """Sentences stand under their row, where they need not be squeezed into a column."""
    lines = [(heads, []), *(([_plain(cell) for cell in cells], under) for cells, under in rows)]
    widths = [max(len(cells[column]) for cells, _ in lines) for column in range(len(heads))]
    wrapper = textwrap.TextWrapper(
        shutil.get_terminal_size().columns, initial_indent=_INDENT, subsequent_indent=_INDENT
    )
    for cells, under in lines:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
        for sentence in under:
            print(wrapper.fill(_plain(sentence)))


def _state(record: AlertRecord) -> str:
    unseen = record.state == "cleared" and record.needs_attention
    return "cleared, unseen" if unseen else record.state


def _kind(about: AlertRecord | AuditEntry) -> str:
    return f"{about.kind} {about.subject}".strip()


def _time(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M %Z}"


def _plain(text: str) -> str:
    """A comment must not steer the terminal, nor pass for a row of its own."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
