"""What a notification says, and its id."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime

from msgspec.structs import replace

from schemas.lifecycle import AlertRecord
from schemas.notifications import Cause, Notification, Outage
from schemas.settings.notifications import SEVERITIES, Step

_TEST = "This is a test of the route. No gate needs attention because of it."
_GATES_IN_SUBJECT = 3
_LONGEST_SUBJECT = 150
_GATES_NAMED = 10
_CAUSES: dict[Cause, str] = {
    "workers": "no worker at work",
    "kafka": "no news from Kafka",
    "influxdb": "InfluxDB is away",
    "twin": "twin cannot run",
    "store": "nothing can be stored",
    "service": "the service has failed",
}


def digest_of(*parts: str) -> str:
    return hashlib.sha256("/".join(parts).encode()).hexdigest()[:32]


def notification(
    route: str, step: Step, time: datetime, alert: AlertRecord, page_url: str | None
) -> Notification:
    # An alert is raised and cleared once, but may be shelved again and again.
    occasion = "" if step in ("raised", "cleared") else time.astimezone(UTC).isoformat()
    link = page_url and f"{page_url}/#/gates/{alert.gate}"
    return Notification(
        id=digest_of(alert.id, step, occasion, route),
        route=route,
        step=step,
        time=time,
        text=_chat_line(_headline(step, alert), _story(step, alert), link),
        alert=alert,
        link=link,
    )


def outage_notification(route: str, outage: Outage, page_url: str | None) -> Notification:
    step: Step = "raised" if outage.ended is None else "cleared"
    more = len(outage.gates) - _GATES_NAMED
    gates = ", ".join(outage.gates[:_GATES_NAMED]) + (f" and {more:,} more" if more > 0 else "")
    doubt = f"Not watched since {_when(outage.began)}, so alerts may be missing: {gates}."
    stand_in = AlertRecord(
        id=outage.id,
        gate=outage.gates[0],
        kind="gate_silent",
        subject="not watched",
        severity="critical",
        message=f"{doubt} {outage.reason}",
        raised=outage.began,
        state="active",
        needs_attention=outage.ended is None,
    )
    if outage.ended is not None:
        over = f"The failure that began {_when(outage.began)} is over for {gates}."
        stand_in = replace(stand_in, state="cleared", cleared=outage.ended, cleared_message=over)
    link = page_url and f"{page_url}/#/"
    return Notification(
        id=digest_of(outage.id, step, route),
        route=route,
        step=step,
        time=outage.ended or outage.began,
        text=_chat_line(_outage_headline(outage), _outage_story(stand_in), link),
        alert=stand_in,
        link=link,
        outage=outage,
    )


def trial(route: str, now: datetime, page_url: str | None) -> Notification:
    return Notification(
        id=digest_of("test", now.isoformat(), route),
        route=route,
        step="test",
        time=now,
        text=f"gatetwin, route {route}. {_TEST}",
        alert=None,
        link=page_url,
    )


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def headline(one: Notification) -> str:
    if one.outage is not None:
        return _outage_headline(one.outage)
    return f"Test of route {one.route}" if one.alert is None else _headline(one.step, one.alert)


def subject(parcel: Sequence[Notification]) -> str:
    if len(parcel) == 1:
        words = headline(parcel[0])
    else:
        labels = Counter(_label(one.step, one.alert) for one in _worst_first(parcel) if one.alert)
        gates = list(dict.fromkeys(gate for one in parcel for gate in _gates_of(one)))
        where = ", ".join(gates) if len(gates) <= _GATES_IN_SUBJECT else f"{len(gates)} gates"
        words = f"{', '.join(f'{count} {label}' for label, count in labels.items())}: {where}"
    # Mail programs decode =?...?= in a header, line breaks and all.
    return f"[gatetwin] {words}".replace("=?", "= ?")[:_LONGEST_SUBJECT]


def body(parcel: Sequence[Notification], page_url: str | None) -> str:
    paragraphs = [_paragraph(one) for one in _worst_first(parcel)]
    if len(parcel) > 1 and page_url:
        paragraphs.insert(0, f"All open alerts: {page_url}/#/alerts")
    return "\n\n".join([*paragraphs, f"Sent by gatetwin through route {parcel[0].route}."]) + "\n"


def _chat_line(head: str, story: Sequence[str], link: str | None) -> str:
    text = one_line(f"{head}. {' '.join(story)}")
    # Chat programs read <...> as a mention or a link.
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return f"{text} {link}" if link else text


def _gates_of(one: Notification) -> list[str]:
    if one.outage is not None:
        return one.outage.gates
    return [one.alert.gate] if one.alert else []


def _outage_headline(outage: Outage) -> str:
    gates = outage.gates[0] if len(outage.gates) == 1 else f"{len(outage.gates):,} gates"
    if outage.ended is None:
        return f"CRITICAL: {gates} not watched, {_CAUSES[outage.cause]}"
    return f"Cleared: the outage of {gates} is over (was: {_CAUSES[outage.cause]})"


def _outage_story(stand_in: AlertRecord) -> list[str]:
    return _story("cleared", stand_in) if stand_in.cleared else [stand_in.message]


def _worst_first(parcel: Sequence[Notification]) -> list[Notification]:
    def rank(one: Notification) -> int:
        calls = one.step in ("raised", "returned")
        return -SEVERITIES.index(one.alert.severity) if one.alert and calls else 1

    return sorted(parcel, key=rank)


def _paragraph(one: Notification) -> str:
    if one.alert is None:
        lines = [_TEST, one.link]
    elif one.outage is not None:
        lines = [headline(one), *_outage_story(one.alert), one.link, f"Notification {one.id}"]
    else:
        ids = f"Alert {one.alert.id}, notification {one.id}"
        lines = [headline(one), *_story(one.step, one.alert), one.link, ids]
    return "\n".join(one_line(line) for line in lines if line)


def _label(step: str, alert: AlertRecord) -> str:
    if step in ("raised", "returned"):
        return "CRITICAL" if alert.severity == "critical" else alert.severity
    return step


def _headline(step: str, alert: AlertRecord) -> str:
    label = _label(step, alert)
    what = f"{alert.kind.replace('_', ' ')} {alert.subject}".strip()
    if step == "returned":
        what += " (back from the shelf)"
    elif step == "raised" and alert.cleared is not None:
        what += " (since cleared)"
    return one_line(f"{label[0].upper()}{label[1:]}: {alert.gate}, {what}")


def _story(step: str, alert: AlertRecord) -> list[str]:
    lines = [] if step == "cleared" else [alert.message, f"Raised {_when(alert.raised)}."]
    if step != "cleared" and (seen := alert.acknowledged) is not None:
        comment = f": {seen.comment}" if seen.comment else "."
        lines.append(f"Acknowledged {_when(seen.time)} by {seen.by}{comment}")
    if alert.cleared is not None:
        lines.append(f"Cleared {_when(alert.cleared)}. {alert.cleared_message}")
    return lines


def _when(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
