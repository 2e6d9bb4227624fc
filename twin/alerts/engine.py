"""Turns conditions, judged once per observation, into alerts that are raised and cleared."""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from msgspec.structs import replace

from schemas.messages import AlertChange, AlertKind, Severity
from schemas.state.alerts import AlertState, Episode
from twin.times import HOUR_MS, from_ms, to_ms

# A cause that abated and is back is a new event, if this much worse or in another shift.
_WORSE, _SHIFT_MS = 1.25, 8 * HOUR_MS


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
    # A new event, which an active alert must not hide: that one gives way to a new one.
    anew: bool = False
    # For a cause that comes and goes: how bad it is while it holds, and whether all is well now.
    measure: float | None = None
    abated: bool = False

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
    again = set()
    for key, condition in judged.items():
        if key in active and _is_new(condition, active[key], state, time_ms):
            standing[key], streak = condition, 0
            reasons[key] = "It has happened again, and a new alert takes over."
            again.add(key)
        elif key in active:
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
        if (key not in active or key in again) and key not in replaced
    ]
    for change in cleared + raised:
        streaks.pop(_key(change), None)
    kept = [alert for key, alert in active.items() if key not in reasons]
    episodes = {
        alert.id: episode
        for alert in kept + raised
        if (episode := _go_on(state.episodes.get(alert.id), judged.get(_key(alert)), time_ms))
    }
    return AlertState(active=kept + raised, streaks=streaks, episodes=episodes), cleared + raised


def _is_new(condition: Condition, alert: AlertChange, state: AlertState, time_ms: int) -> bool:
    # Within one millisecond the new alert would get the old one's id.
    if not condition.holds or time_ms <= to_ms(alert.time):
        return False
    episode = state.episodes.get(alert.id)
    if condition.measure is None or episode is None or not episode.abated:
        return condition.anew
    return condition.measure >= _WORSE * episode.measure or time_ms - to_ms(alert.time) >= _SHIFT_MS


def _go_on(episode: Episode | None, condition: Condition | None, time_ms: int) -> Episode | None:
    if condition is not None and condition.holds and condition.measure is not None:
        before = episode or Episode(condition.measure, time_ms)
        return Episode(max(before.measure, condition.measure), max(before.latest_ms, time_ms))
    if condition is not None and condition.abated and episode is not None:
        return replace(episode, abated=True)
    return episode


def clear(
    gate: str, state: AlertState, time_ms: int, kinds: Collection[AlertKind], reason: str
) -> tuple[AlertState, list[AlertChange]]:
    """Clears every alert of these kinds at once, and forgets those on their way to being raised."""
    kept = [alert for alert in state.active if alert.kind not in kinds]
    streaks = {key: n for key, n in state.streaks.items() if key.partition("/")[0] not in kinds}
    cleared = [_cleared(alert, time_ms, reason) for alert in state.active if alert.kind in kinds]
    episodes = {alert.id: state.episodes[alert.id] for alert in kept if alert.id in state.episodes}
    return AlertState(active=kept, streaks=streaks, episodes=episodes), cleared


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
