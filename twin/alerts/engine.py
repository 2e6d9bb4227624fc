"""Turns conditions, judged once per observation, into alerts that are raised and cleared."""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from msgspec.structs import replace

from schemas.messages import AlertChange, AlertKind, Severity
from schemas.state.alerts import AlertState
from twin.times import from_ms, to_ms


@dataclass(frozen=True)
class Condition:
    """One observation's verdict on one alert. In the deadband it neither holds nor has ended."""

    kind: AlertKind
    subject: str
    severity: Severity
    holds: bool
    ended: bool
    # The evidence and the action, for when the alert is raised.
    message: str
    # How many observations in a row it must hold to be raised, and have ended to be cleared.
    raise_after: int = 1
    clear_after: int = 1
    # For when it is cleared. Without one, the message that raised it is quoted.
    ended_message: str = ""
    # Milder subjects of the same kind, which give way while this one is active.
    replaces: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.holds and self.ended:
            raise ValueError(f"{_key(self)} cannot both hold and have ended")
        if min(self.raise_after, self.clear_after) < 1:
            raise ValueError(f"the delays of {_key(self)} must be at least one observation")


def review(
    gate: str, state: AlertState, time_ms: int, conditions: Iterable[Condition]
) -> tuple[AlertState, list[AlertChange]]:
    """The changes after one observation, clearings first. Alerts not mentioned stay as they are."""
    judged = {_key(condition): condition for condition in conditions}
    active = {_key(alert): alert for alert in state.active}
    streaks = {key: count for key, count in state.streaks.items() if key not in judged}

    standing: dict[str, Condition] = {}
    reasons: dict[str, str] = {}
    for key, condition in judged.items():
        if key in active:
            streak = state.streaks.get(key, 0) + 1 if condition.ended else 0
            if streak < condition.clear_after:
                standing[key] = condition
            else:
                reasons[key] = condition.ended_message or f"No longer so: {active[key].message}"
        else:
            streak = state.streaks.get(key, 0) + 1 if condition.holds else 0
            if streak >= condition.raise_after:
                standing[key] = condition
        if streak:
            streaks[key] = streak

    # A milder alert keeps counting while it gives way, and so returns as the worse one clears.
    replaced = {
        _key(worse, milder): f"Replaced by the {worse.kind} alert for {worse.subject}."
        for worse in standing.values()
        for milder in worse.replaces
    }
    reasons |= replaced
    cleared = [
        _cleared(alert, time_ms, reasons[key]) for key, alert in active.items() if key in reasons
    ]
    raised = [
        _raised(gate, time_ms, condition)
        for key, condition in standing.items()
        if key not in active and key not in replaced
    ]
    for change in cleared + raised:
        streaks.pop(_key(change), None)
    kept = [alert for key, alert in active.items() if key not in reasons]
    return AlertState(active=kept + raised, streaks=streaks), cleared + raised


def clear(
    gate: str, state: AlertState, time_ms: int, kinds: Collection[AlertKind], reason: str
) -> tuple[AlertState, list[AlertChange]]:
    """Clears every alert of these kinds at once, and forgets those on their way to being raised."""
    kept = [alert for alert in state.active if alert.kind not in kinds]
    streaks = {key: n for key, n in state.streaks.items() if key.partition("/")[0] not in kinds}
    cleared = [_cleared(alert, time_ms, reason) for alert in state.active if alert.kind in kinds]
    return AlertState(active=kept, streaks=streaks), cleared


def streak_of(state: AlertState, kind: AlertKind, subject: str = "") -> int:
    """For how many observations in a row an alert has been on its way to change."""
    return state.streaks.get(f"{kind}/{subject}", 0)


def _key(about: Condition | AlertChange, subject: str | None = None) -> str:
    return f"{about.kind}/{about.subject if subject is None else subject}"


def _raised(gate: str, time_ms: int, condition: Condition) -> AlertChange:
    # The same readings give the same id, so a receiver can drop what is delivered twice.
    identity = f"{gate}/{time_ms}/{_key(condition)}"
    return AlertChange(
        id=hashlib.sha256(identity.encode()).hexdigest()[:16],
        gate=gate,
        time=from_ms(time_ms),
        kind=condition.kind,
        subject=condition.subject,
        state="raised",
        severity=condition.severity,
        message=condition.message,
    )


def _cleared(alert: AlertChange, time_ms: int, reason: str) -> AlertChange:
    # Stores key a change by its time, and the timer's clock may be ahead of the readings'.
    time_ms = max(time_ms, to_ms(alert.time) + 1)
    return replace(alert, time=from_ms(time_ms), state="cleared", message=reason)
