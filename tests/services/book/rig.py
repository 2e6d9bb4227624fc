"""A book on a clock that tests turn by hand."""

from contextlib import closing, contextmanager
from datetime import date

from schemas.lifecycle import Remark, ShelveRequest
from schemas.messages import AlertChange
from services.book.book import Book
from services.book.file import open_book_file
from twin.times import HOUR_MS, from_ms, to_ms

NOW_MS = to_ms(date(2026, 3, 1))
DAY_SHIFT = Remark(by="day shift", comment="Divers are booked.")


class Clock:
    def __init__(self, now_ms=NOW_MS):
        self.now_ms = now_ms

    def __call__(self):
        return self.now_ms

    def pass_hours(self, hours):
        self.now_ms += round(hours * HOUR_MS)


def change(alert, state="raised", severity="warning", *, hours=0, gate="a", **about):
    return AlertChange(
        id=alert,
        gate=gate,
        time=from_ms(NOW_MS + hours * HOUR_MS),
        state=state,
        severity=severity,
        **{"kind": "gauge_fault", "subject": "S01", "message": f"It was {state}.", **about},
    )


def shelving(hours, by="night shift"):
    return ShelveRequest(by=by, comment="Cable work.", until=from_ms(NOW_MS + hours * HOUR_MS))


@contextmanager
def opened(path, clock):
    with open_book_file(path), closing(Book(path, clock, longest_shelf_days=30)) as book:
        yield book
