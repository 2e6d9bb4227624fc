"""Whether a gate's alerts are of the past, by the rule that notifications follow."""

from schemas.api import GateStatus
from services.notify.timing import FRESH_MS, Progress, follow, has_caught_up
from twin.times import DAY_MS, to_ms


class Recency:
    def __init__(self, recent_days: float) -> None:
        self._recent_ms = round(recent_days * DAY_MS)
        self._progress: dict[str, Progress] = {}

    def is_past(self, status: GateStatus, now_ms: int) -> bool:
        """Ask at each sample: it watches the readings advance against the clock."""
        before = self._progress.get(status.gate)
        progress = self._progress[status.gate] = follow(before, status, now_ms)
        if status.latest_reading is None or now_ms - to_ms(status.latest_reading) <= FRESH_MS:
            return False
        return not has_caught_up(progress, now_ms, self._recent_ms)
