"""Makes one entry of all the letters about one message, and says where it stands."""

import heapq
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import IO

import msgspec

from schemas.dead_letters import Cause, DeadLetter, ListedLetter
from schemas.errors import InputError
from schemas.messages import GATE_ID_PATTERN, Event, Silence
from services.dead_letters.office import History, Office
from services.decoding import decode_message

Place = tuple[int, int]

# A gate that fails for one of these catches up by itself once it is mended.
_OF_THE_GATE: tuple[Cause, ...] = ("unknown_gate", "no_twin", "twin_failed")
OPEN = ("waiting", "unusable")


@dataclass
class Entry:
    listed: ListedLetter
    # Where its letters lie in the spool, as position and length.
    spans: list[tuple[int, int]] = field(default_factory=list)
    point_hashes: set[int] = field(default_factory=set)


@dataclass(frozen=True)
class Selection:
    gates: Collection[str] = ()
    causes: Collection[str] = ()
    ids: Collection[str] = ()

    def holds(self, letter: ListedLetter) -> bool:
        return (
            (not self.gates or any(gate in self.gates for gate in letter.gates))
            and (not self.causes or letter.cause in self.causes)
            and (not self.ids or letter.id in self.ids)
        )


class Listing:
    """The messages themselves go to `spool`, a temporary file: weeks of them may have piled up."""

    def __init__(self, spool: IO[bytes] | None = None) -> None:
        self._spool = spool
        self._entries: dict[str, Entry] = {}
        self.history = History()
        self.entries: list[Entry] = []

    @classmethod
    async def read(cls, office: Office, spool: IO[bytes] | None = None) -> "Listing":
        listing = cls(spool)
        # First, since a message's letter is delivered before its offset is committed.
        committed = await office.committed()
        history = await office.history()
        async for letter in office.letters():
            listing.add(letter)
        listing.settle(history, committed)
        return listing

    def add(self, letter: DeadLetter) -> None:
        name = _id((letter.partition, letter.offset), letter.cause == "influxdb_refused")
        entry = self._entries.get(name)
        if entry is None:
            entry = self._entries[name] = Entry(_summary(name, letter))
        elif letter.cause != entry.listed.cause or letter.points:
            entry.listed.cause, entry.listed.reason = letter.cause, letter.reason
        elif letter.reason not in entry.listed.reason:
            entry.listed.reason += f" {letter.reason}"
        entry.point_hashes.update(map(hash, letter.points))
        entry.listed.points = len(entry.point_hashes)
        if self._spool is not None and (letter.points or not entry.spans):
            encoded = msgspec.msgpack.encode(letter)
            entry.spans.append((self._spool.seek(0, 2), len(encoded)))
            self._spool.write(encoded)

    def whole(self, entry: Entry) -> DeadLetter:
        """With the points of all its letters, which are several if one cannot hold them."""
        assert self._spool is not None
        letters = []
        for position, length in entry.spans:
            self._spool.seek(position)
            letters.append(msgspec.msgpack.decode(self._spool.read(length), type=DeadLetter))
        points = list(dict.fromkeys(point for letter in letters for point in letter.points))
        return msgspec.structs.replace(letters[0], points=points)

    def settle(self, history: History, committed: Mapping[int, int]) -> None:
        """Call it once, after the last `add`."""
        self.history = history
        spans = defaultdict(list)
        for done in history.caught_up:
            spans[done.gate, done.partition].append(range(done.first_offset, done.last_offset + 1))
        for entry in self._entries.values():
            one = entry.listed
            of_gate = spans[one.gates[0], one.partition] if one.gates else []
            if one.cause in _OF_THE_GATE and any(one.offset in span for span in of_gate):
                one.state, one.obstacle = "caught_up", None

        # A copy that failed again is the same letter, and keeps the original's place in the order.
        copies_of_listed = set()
        for resent in history.resent.values():
            for name, copies in resent.copies.items():
                if original := self._entries.get(name):
                    again = [self._entries[_id(at)] for at in copies if _id(at) in self._entries]
                    copies_of_listed |= {entry.listed.id for entry in again}
                    _note_resending(original.listed, copies, again, committed)
        self.entries = _in_order(
            entry for name, entry in self._entries.items() if name not in copies_of_listed
        )

    def select(self, selection: Selection) -> list[Entry]:
        if unknown := set(selection.ids) - {entry.listed.id for entry in self.entries}:
            raise InputError(
                f"There is no dead letter {min(unknown)!r}. `gatetwin dead-letters --all` lists "
                "them. They expire after `retention_days`."
            )
        return [entry for entry in self.entries if selection.holds(entry.listed)]

    def obsolete(self) -> list[bytes]:
        """The keys of the records of resending whose letters have all expired."""
        return [
            key
            for key, resent in self.history.resent.items()
            if not any(name in self._entries for name in resent.copies)
        ]


def _note_resending(
    letter: ListedLetter, copies: list[Place], again: list[Entry], committed: Mapping[int, int]
) -> None:
    letter.times_resent += 1
    failed = [entry.listed for entry in again if entry.listed.state != "caught_up"]
    if letter.state == "caught_up":
        return
    if not copies:
        letter.state = "stored"
    elif failed:
        letter.state, letter.cause, letter.reason = "waiting", failed[0].cause, failed[0].reason
    elif all(offset < committed.get(partition, 0) for partition, offset in copies):
        letter.state = "processed"
    else:
        letter.state = "resent"


def _in_order(entries: Iterable[Entry]) -> list[Entry]:
    """By offset, whatever the producers' clocks said. These only decide between partitions."""
    by_offset = sorted(entries, key=lambda entry: (entry.listed.partition, entry.listed.offset))
    partitions = [list(its) for _, its in groupby(by_offset, lambda entry: entry.listed.partition)]
    return list(heapq.merge(*partitions, key=lambda entry: entry.listed.sent))


def _id(place: Place, of_points: bool = False) -> str:
    return f"{place[0]}:{place[1]}" + ":points" * of_points


def _summary(name: str, letter: DeadLetter) -> ListedLetter:
    key = (letter.key or b"").decode(errors="replace")
    listed = ListedLetter(
        id=name,
        gates=[key] if re.match(GATE_ID_PATTERN, key) else [],
        cause=letter.cause,
        reason=letter.reason,
        partition=letter.partition,
        offset=letter.offset,
        sent=letter.sent,
        truncated=letter.truncated,
    )
    try:
        items = decode_message(letter.value or b"")
    except InputError:
        items = []
    if items:
        listed.gates = list(dict.fromkeys(item.gate for item in items))
        listed.events = sum(isinstance(item, Event) for item in items)
        listed.readings = len(items) - listed.events
        listed.start, listed.end = (pick(item.time for item in items) for pick in (min, max))
    listed.obstacle = _obstacle(letter, readable=bool(items))
    listed.state = "unusable" if listed.obstacle else "waiting"
    return listed


def _obstacle(letter: DeadLetter, readable: bool) -> str | None:
    if letter.cause == "influxdb_refused":
        return None if letter.points else "The letter does not hold the points. Recompute the gate."
    if letter.truncated:
        return "The letter holds only the message's beginning. Send it again, in parts."
    if readable:
        return None
    try:
        msgspec.json.decode(letter.value or b"", type=Silence)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return "The message is no valid reading or event. Mend its sender, and send it from there."
    return "It is a timer's report of a silence. The timer sends another if the silence lasts."
