"""Dead letters for people at a terminal. Nothing in a message may steer it."""

import shutil
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from schemas.dead_letters import DeadLetter, ListedLetter
from services.dead_letters.resend import Report
from services.text import printable

_IDS_SHOWN = 3
_REASONS_SHOWN = 10
_FATES = {
    "processed": "processed by a worker",
    "caught_up": "absorbed when their mended gate caught up",
    "stored": "stored in InfluxDB",
    "resent": "in Kafka, where no worker has finished them yet",
    "waiting": "set aside again",
}


def show_letters(letters: Sequence[ListedLetter]) -> None:
    """A reason stands under its row, unless it is that of the row above."""
    heads = ["ID", "GATE", "CAUSE", "STATE", "HOLDS", "FROM (UTC)"]
    rows = [
        [
            one.id,
            ",".join(one.gates[:2]) + ",..." * (len(one.gates) > 2) or "-",
            one.cause,
            one.state.replace("_", " "),
            _contents([one]) or "-",
            f"{_utc(one.start):%Y-%m-%d %H:%M:%S}" if one.start else "-",
        ]
        for one in letters
    ]
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    print("  ".join(map(str.ljust, heads, widths)).rstrip())
    above = None
    for one, cells in zip(letters, rows, strict=True):
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
        if one.reason != above:
            _say(textwrap.shorten(one.reason, 600), 4)
        above = one.reason


def show_totals(letters: Sequence[ListedLetter], settled: int) -> None:
    counts = Counter(one.state.replace("_", " ") for one in letters)
    states = ", ".join(f"{count:,} {state}" for state, count in counts.items())
    more = f" {settled:,} more are dealt with; --all lists them." if settled else ""
    print((f"{_several(letters)}: {states}." if letters else "No dead letter waits.") + more)


def show_whole(listed: ListedLetter, letter: DeadLetter) -> None:
    facts = {
        "Letter": listed.id,
        "State": listed.state.replace("_", " ") + f". {listed.obstacle}" * bool(listed.obstacle),
        "Resent": f"{listed.times_resent} time(s)",
        "Cause": listed.cause,
        "Reason": listed.reason,
        "From": f"{letter.topic}, partition {letter.partition}, offset {letter.offset}",
        "Sent": f"{_utc(letter.sent):%Y-%m-%d %H:%M:%S} UTC",
        "Key": _text(letter.key),
        "Message": _text(letter.value) + " ... (truncated)" * letter.truncated,
    }
    for name, fact in [*facts.items(), *(("Point", point) for point in letter.points)]:
        print(f"{name + ':':9}{_plain(fact)}")


def show_report(report: Report) -> None:
    if not report.resent:
        print("Nothing was resent.")
    else:
        print(f"Resent {_several(report.resent)}:")
        for state, fate in _FATES.items():
            if its := [one for one in report.resent if one.state == state]:
                _say(f"{len(its):,} {fate}", 2)
                if state == "waiting":
                    _show_why(its, lambda one: one.reason)
    if report.behind:
        _say(
            f"{len(report.behind):,} of them ({_ids(report.behind)}) hold readings no newer than "
            "their gate's newest. Those count as duplicate or late, and give no new estimate. To "
            "have late ones count, recompute the gate's history."
        )
    if report.not_resent:
        print(f"Could not resend {_several(report.not_resent)}:")
        _show_why(report.not_resent, lambda one: one.obstacle or "")
    for state, count in report.done_before.items():
        _say(f"Left alone: {count:,} that were already {_FATES[state]}. --again resends them.")


def _show_why(letters: Sequence[ListedLetter], why: Callable[[ListedLetter], str]) -> None:
    ids: dict[str, list[str]] = {}
    for one in letters:
        ids.setdefault(why(one), []).append(one.id)
    for reason, its in list(ids.items())[:_REASONS_SHOWN]:
        _say(f"{_ids(its)}: {textwrap.shorten(reason, 600)}", 4)
    if len(ids) > _REASONS_SHOWN:
        _say(f"And for {len(ids) - _REASONS_SHOWN:,} more reason(s), which --json gives.", 4)


def _several(letters: Sequence[ListedLetter]) -> str:
    contents = _contents(letters)
    return f"{len(letters):,} letter(s)" + f" with {contents}" * bool(contents)


def _contents(letters: Sequence[ListedLetter]) -> str:
    # The readings behind refused points were used.
    unused = [one for one in letters if one.cause != "influxdb_refused"]
    counts = {
        "reading(s)": sum(one.readings for one in unused),
        "event(s)": sum(one.events for one in unused),
        "point(s)": sum(one.points for one in letters),
    }
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


def _ids(ids: Sequence[str]) -> str:
    more = len(ids) - _IDS_SHOWN
    return ", ".join(ids[:_IDS_SHOWN]) + f" and {more:,} more" * (more > 0)


def _utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC)


def _text(raw: bytes | None) -> str:
    return "(none)" if raw is None else raw.decode(errors="backslashreplace")


def _say(text: str, indent: int = 0) -> None:
    width, margin = shutil.get_terminal_size().columns, " " * indent
    print(textwrap.fill(_plain(text), width, initial_indent=margin, subsequent_indent=margin))


def _plain(text: str) -> str:
    return printable(text).replace("\n", r"\n")
