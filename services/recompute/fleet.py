"""In a fleet. The command computes, while the gate's worker goes on watching with the old state.

The results replace the old ones span by span, and the state is handed over last. Live readings
cannot overtake the history: the command gives them to the new state as well, and the worker
declines a state that lacks one, after which the command catches up and tries again.
"""

import tempfile
from collections.abc import Iterator
from typing import IO

import msgspec

from schemas.errors import InputError
from schemas.messages import Estimate, Event, Notice
from schemas.recomputation import Answer, Handover, Question, Span
from schemas.settings import Settings
from schemas.state.codec import encode_state
from services.book.book import wall_clock_ms
from services.fleet.producer import MESSAGE_BYTES
from services.fleet.recomputing import encode
from services.influx.database import Unavailable
from services.recompute.history import Extent, History, Request, Summary
from services.recompute.line import Line, open_line, stamp
from twin.readings import Readings
from twin.step import Step
from twin.times import DAY_MS, to_ms

_ATTEMPTS = 30
# What a worker may take to remove and write one span.
_SPAN_S = 10.0
_REPEAT = "The gate is still watched, and nothing is lost. Run the command again."


def recompute_fleet(settings: Settings, request: Request) -> Summary:
    try:
        with (
            open_line(settings, request.twin.gate) as line,
            tempfile.TemporaryFile() as settled,
            tempfile.TemporaryFile() as recent,
        ):
            spools = _Spool(settled), _Spool(recent)
            return _Recomputation(line, request, settings.kafka.timeout_s, *spools).run()
    except Unavailable as error:
        raise InputError(f"{error} {_REPEAT}") from None


class _Spool:
    """Estimates wait on disk until the history is known to be long enough."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def add(self, estimate: Estimate) -> None:
        self._file.write(msgspec.json.encode(estimate) + b"\n")

    def parts(self) -> Iterator[list[Estimate]]:
        self._file.seek(0)
        while lines := self._file.readlines(MESSAGE_BYTES // 2):
            yield [msgspec.json.decode(line, type=Estimate) for line in lines]


class _Recomputation:
    def __init__(
        self, line: Line, request: Request, patience_s: float, settled: _Spool, recent: _Spool
    ) -> None:
        self._line, self._request, self._patience_s = line, request, patience_s
        # The old state may yet write among the recent results, so those go with each attempt.
        self._settled, self._recent = settled, recent
        self._notices: list[Notice] = []
        self._history = History(request, self._keep)
        self._its = f"WHERE gate = '{line.gate}'"
        question = Question(**stamp())
        self._offset = line.send(question)
        self._old = self._checked(line.answer(question, patience_s))
        self._known_ms = self._old.latest_ms

    def run(self) -> Summary:
        line, history, old = self._line, self._history, self._old
        first = line.reader.rows(f"SELECT gap_cm_p50 FROM estimate {self._its} LIMIT 1")
        extent = Extent(old.readings, first[0]["time"] if first else None, old.latest_ms)
        recorded = line.reader.rows(f"SELECT json FROM event {self._its}")
        events, added = history.events(
            msgspec.json.decode(row["json"], type=Event) for row in recorded
        )
        history.take_all(self._readings(), events)
        history.require_no_shorter_than(extent)
        if len(encode(self._handover(None, added))) > MESSAGE_BYTES:
            raise InputError(
                f"The state of gate {line.gate} is too large for a Kafka message. Nothing was "
                "changed. Give the gate a new name, and ingest its history."
            )

        end_ms = history.state.latest_ms
        if old.estimated_ms is not None:
            self._send_spans(self._settled, None, old.estimated_ms)
        for _ in range(_ATTEMPTS):
            self._catch_up(end_ms)
            until_ms = self._send_spans(self._recent, old.estimated_ms, None)
            line.send(handover := self._handover(until_ms, added))
            answer = line.answer(handover, self._patience_s)
            if answer is None:
                raise InputError(
                    f"No worker has confirmed the new history of gate {line.gate} within "
                    f"{self._patience_s:.0f} s. It waits in Kafka. Check the workers, and "
                    "`gatetwin dead-letters`. Running the command again does no harm."
                )
            if answer.accepted:
                self._verify(until_ms)
                return history.summary("fleet", extent, answer.alerts_ended, answer.alerts_raised)
        raise InputError(
            f"Readings of gate {line.gate} arrive too fast to hand over between two of them. "
            f"Pause its producer, or let its back-fill end. {_REPEAT}"
        )

    def _checked(self, answer: Answer | None) -> Answer:
        gate = self._line.gate
        if answer is None:
            raise InputError(
                f"No worker has answered for gate {gate} within {self._patience_s:g} s. Nothing "
                "was changed. Check that the workers run, have caught up and can load the gate."
            )
        if answer.basis != self._request.twin.basis:
            raise InputError(
                f"The worker of gate {gate} has another surrogate or other settings than these. "
                "Nothing was changed. Restart the workers with these settings first."
            )
        return answer

    def _readings(self) -> Iterator[Readings]:
        yield from self._request.readings or ()
        end_ms = self._history.state.latest_ms
        if self._request.keep_newer and end_ms is not None:
            # A reading is sent after it was taken, give or take the clocks' errors.
            first = self._line.offset_at(max(min(end_ms, wall_clock_ms()) - DAY_MS, 0))
            for item in self._line.arrivals(self._offset if first is None else first, self._offset):
                if isinstance(item, Readings):
                    yield item[item.time_ms > end_ms]

    def _catch_up(self, end_ms: int | None) -> None:
        """Until a look finds nothing of the gate's, since working that off took time."""
        for _ in range(_ATTEMPTS):
            first, self._offset, found = self._offset, self._line.end(), False
            for item in self._line.arrivals(first, self._offset):
                found = True
                self._history.take_later(item, end_ms)
                if isinstance(item, Readings) and len(item):
                    newest_ms = int(item.time_ms.max())
                    self._known_ms = max(newest_ms, self._known_ms or newest_ms)
            if not found:
                return

    def _keep(self, step: Step) -> None:
        settled_ms = self._old.estimated_ms
        for estimate in step.estimates:
            is_settled = settled_ms is not None and to_ms(estimate.time) <= settled_ms
            (self._settled if is_settled else self._recent).add(estimate)
        self._notices += step.notices

    def _send_spans(self, spool: _Spool, after_ms: int | None, end_ms: int | None) -> int | None:
        """Returns the time up to which the results are replaced."""
        for estimates in spool.parts():
            until_ms = max(to_ms(one.time) for one in estimates)
            after_ms = self._send_span(after_ms, max(until_ms, after_ms or until_ms), estimates)
        if end_ms is not None and end_ms != after_ms:
            after_ms = self._send_span(after_ms, end_ms, [])
        return after_ms

    def _send_span(self, after_ms: int | None, until_ms: int, estimates: list[Estimate]) -> int:
        notices = [one for one in self._notices_after(after_ms) if to_ms(one.time) <= until_ms]
        self._line.send(
            Span(
                **stamp(),
                after_ms=after_ms,
                until_ms=until_ms,
                estimates=estimates,
                notices=notices,
            )
        )
        self._patience_s += _SPAN_S
        return until_ms

    def _notices_after(self, after_ms: int | None) -> list[Notice]:
        return [one for one in self._notices if after_ms is None or to_ms(one.time) > after_ms]

    def _handover(self, after_ms: int | None, added: list[Event]) -> Handover:
        return Handover(
            **stamp(),
            state=encode_state(self._history.state),
            after_ms=after_ms,
            known_ms=self._known_ms,
            known_event=self._old.latest_event,
            notices=self._notices_after(after_ms),
            events=added,
        )

    def _verify(self, until_ms: int | None) -> None:
        """A worker goes on when InfluxDB refuses to delete or to write."""
        if until_ms is None:
            return
        query = f"SELECT count(gap_cm_p50) FROM estimate {self._its} AND time <= {until_ms}ms"
        stored = sum(row["count"] for row in self._line.reader.rows(query))
        made = self._history.estimates
        # The gate's next estimates may be there already, if its new history is shorter.
        last_ms = self._history.state.estimated_ms
        if stored < made or (stored > made and last_ms == until_ms):
            self._request.warn(
                f"InfluxDB has {stored:,} estimates of the gate and the new history {made:,}. "
                "`gatetwin dead-letters` shows what it refused. The workers' token must be allowed "
                "to delete points."
            )
