"""The new history as it is computed, and whether it may take the old one's place."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import msgspec

from schemas.errors import InputError
from schemas.messages import Event
from services.embedded.gates import require_finite
from services.events import interleave
from twin.readings import Readings
from twin.step import Step, Twin, advance, start
from twin.times import from_ms, to_ms

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Request:
    twin: Twin
    # Of the files. None stands for the stored readings.
    readings: Iterable[Readings] | None
    events: Sequence[Event]
    keep_newer: bool
    allow_shorter: bool
    warn: Warn


@dataclass(frozen=True)
class Extent:
    readings: int
    # Of the first estimate, or of the first reading where that is known and earlier.
    first_ms: int | None
    latest_ms: int | None

    def __str__(self) -> str:
        first, last = (
            "" if time_ms is None else f" {word} {from_ms(time_ms):%Y-%m-%d %H:%M:%S}"
            for word, time_ms in (("from", self.first_ms), ("to", self.latest_ms))
        )
        return f"{self.readings:,} readings{first}{last}"


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    gate: str
    mode: Literal["embedded", "fleet"]
    readings: int
    readings_before: int
    events: int
    estimates: int
    latest_reading: datetime | None
    gap_cm: float | None
    alerts_ended: int
    alerts_raised: int
    alerts_open: int
    version: Literal[1] = 1


class History:
    """Exactly what `replay` makes of the same readings and events."""

    def __init__(self, request: Request, keep: Callable[[Step], None]) -> None:
        self._request, self._twin, self._keep = request, request.twin, keep
        self.state = start(request.twin)
        self.estimates = 0
        self._first_ms: int | None = None
        self._events: set[tuple] = set()

    def events(self, recorded: Iterable[Event]) -> tuple[list[Event], list[Event]]:
        """All that the twin can take, oldest first, and those of them not yet on record."""
        known = [event for event in recorded if self._is_new(event)]
        added = [event for event in self._request.events if self._is_new(event)]
        return sorted(known + added, key=lambda event: event.time), added

    def take_all(self, readings: Iterable[Readings], events: list[Event]) -> None:
        for item in interleave(readings, events):
            self._take(item)

    def take_later(self, item: Readings | Event, after_ms: int | None) -> None:
        """Of what the gate got from elsewhere: only what the history does not already have."""
        if isinstance(item, Readings):
            self._take(newer(item, after_ms))
        elif self._is_new(item):
            self._take(item)

    def require_no_shorter_than(self, old: Extent) -> None:
        new = Extent(self.state.counts.used, self._first_ms, self.state.latest_ms)
        ends_early = _is_later(old.latest_ms, new.latest_ms)
        begins_late = old.first_ms is not None and _is_later(new.first_ms, old.first_ms)
        if self._request.allow_shorter or not (
            ends_early or begins_late or new.readings < old.readings
        ):
            return
        remedy = "Check `installed`." if self._request.readings is None else "Give all its files."
        if ends_early and self._request.readings is not None and not self._request.keep_newer:
            remedy += " --keep-newer goes on with the readings that the gate has had since."
        raise InputError(
            f"Gate {self._twin.gate} has {old}, and the new history would have {new}. Nothing was "
            f"changed. {remedy} If the shorter history is meant, add --allow-shorter."
        )

    def summary(
        self, mode: Literal["embedded", "fleet"], old: Extent, ended: int, raised: int
    ) -> Summary:
        state = self.state
        return Summary(
            gate=self._twin.gate,
            mode=mode,
            readings=state.counts.used,
            readings_before=old.readings,
            events=len(self._events),
            estimates=self.estimates,
            latest_reading=None if state.latest_ms is None else from_ms(state.latest_ms),
            gap_cm=state.estimate.gap_cm.p50 if state.estimate else None,
            alerts_ended=ended,
            alerts_raised=raised,
            alerts_open=len(state.alerts.active),
        )

    def _is_new(self, event: Event) -> bool:
        facts = to_ms(event.time), event.event, event.gap_cm, event.rating, event.gauge
        if event.gauge is not None and event.gauge not in self._twin.surrogate.gauges:
            self._request.warn(
                f"The surrogate has no gauge {event.gauge}, so its replacement on "
                f"{event.time:%Y-%m-%d} has no effect. It stays on record."
            )
            return False
        is_new = facts not in self._events
        self._events.add(facts)
        return is_new

    def _take(self, item: Readings | Event) -> None:
        try:
            step = require_finite(advance(self._twin, self.state, item))
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:
            after = self.state.latest_ms
            raise InputError(
                f"The twin of gate {self._twin.gate} failed"
                f"{'' if after is None else f' after {from_ms(after):%Y-%m-%d %H:%M}'} ({error}), "
                "so its history stays. Check its surrogate and settings with `gatetwin doctor`."
            ) from error
        times_ms = [to_ms(one.time) for one in step.estimates[:1]]
        if self.state.latest_ms is None and step.state.latest_ms and isinstance(item, Readings):
            times_ms += item.time_ms[item.time_ms >= (self._twin.installed_ms or 0)][:1].tolist()
        self._first_ms = min([*times_ms, *filter(None, [self._first_ms])], default=None)
        self.state = step.state
        self.estimates += len(step.estimates)
        self._keep(step)


def newer(readings: Readings, after_ms: int | None) -> Readings:
    return readings if after_ms is None else readings[readings.time_ms > after_ms]


def only_readings(arrivals: Iterable[Readings | Event]) -> Iterator[Readings]:
    return (arrival for arrival in arrivals if isinstance(arrival, Readings))


def _is_later(time_ms: int | None, than_ms: int | None) -> bool:
    return time_ms is not None and (than_ms is None or time_ms > than_ms)
