"""How a recomputed state takes the place of the one that people have been acting on.

The alerts of the past stay as they were told. Only the open ones are settled: those that both
twins have go on, with what people did about them, and the others end or begin.
"""

import hashlib

from msgspec.structs import replace

from schemas.messages import AlertChange
from schemas.state.alerts import AlertState
from schemas.state.gate import GateState
from twin.alerts.engine import clear
from twin.assessment import tell
from twin.gate import Step, Twin
from twin.times import to_ms

_ENDED = "The history was recomputed, and no longer gives this alert."


def succeed(twin: Twin, old: GateState, new: GateState, run: str) -> Step:
    """`run` is a name that no other recomputation has."""
    until_ms = max(old.latest_ms or 0, new.latest_ms or 0)
    standing = {(alert.kind, alert.subject): alert for alert in old.alerts.active}
    active, raised = [], []
    for alert in new.alerts.active:
        if (before := standing.pop((alert.kind, alert.subject), None)) is None:
            raised.append(_renamed(alert, run))
        # Its own time stays, since how long an alert is held counts from that.
        active.append(replace(alert, id=before.id) if before else raised[-1])
    if (new.latest_ms or 0) <= (old.latest_ms or 0) and ("gate_silent", "") in standing:
        active.append(standing.pop(("gate_silent", "")))
    ended = replace(old.alerts, active=list(standing.values()))
    _, cleared = clear(twin.gate, ended, until_ms, [kind for kind, _ in standing], _ENDED)

    life = replace(new.life, recomputed=(run, max(until_ms, (old.life.recomputed or ("", 0))[1])))
    step = Step(replace(new, life=life, alerts=_with_ids(new.alerts, active)))
    step.alerts += cleared + raised
    if new.latest_ms is not None:
        tell(twin, step, new.latest_ms, "The history up to here was recomputed.")
    return step


def rename_repeats(step: Step, before: GateState) -> None:
    """Readings that come again after a shortened history would raise alerts under ended ids."""
    run, until_ms = before.life.recomputed or ("", 0)
    repeats = {
        alert.id
        for alert in step.alerts
        if alert.state == "raised" and to_ms(alert.time) <= until_ms
    }
    if run and repeats:
        step.alerts, active = (
            [_renamed(alert, run) if alert.id in repeats else alert for alert in alerts]
            for alerts in (step.alerts, step.state.alerts.active)
        )
        step.state = replace(step.state, alerts=_with_ids(step.state.alerts, active))


def _with_ids(alerts: AlertState, active: list[AlertChange]) -> AlertState:
    """`active` begins with the same alerts in the same order, perhaps under other ids."""
    ids = {old.id: new.id for old, new in zip(alerts.active, active, strict=False)}
    episodes = {ids.get(alert, alert): episode for alert, episode in alerts.episodes.items()}
    return replace(alerts, active=active, episodes=episodes)


def _renamed(alert: AlertChange, run: str) -> AlertChange:
    return replace(alert, id=hashlib.sha256(f"{alert.id}/{run}".encode()).hexdigest()[:16])
