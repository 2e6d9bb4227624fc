"""What a notification says, and its id."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime

from schemas.lifecycle import AlertRecord
from schemas.notifications import Notification
from schemas.settings.notifications import SEVERITIES, Step

_TEST = "This is a test of the route. No gate needs attention because of it."
_GATES_IN_SUBJECT = 3
_LONGEST_SUBJECT = 150


def digest_of(*parts: str) -> str:
    return hashlib.sha256("/".join(parts).encode()).hexdigest()[:32]


def notification(
    route: str, step: Step, time: datetime, alert: AlertRecord, page_url: str | None
) -> Notification:
    # An alert is raised and cleared once, but may be shelved again and again.
    occasion = "" if step in ("raised", "cleared") else time.astimezone(UTC).isoformat()
    link = page_url and f"{page_url}/#/gates/{alert.gate}"
    text = one_line(f"{_headline(step, alert)}. {' '.join(_story(step, alert))}")
    # Chat programs read <...> as a mention or a link.
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return Notification(
        id=digest_of(alert.id, step, occasion, route),
        route=route,
        step=step,
        time=time,
        text=f"{text} {link}" if link else text,
        alert=alert,
        link=link,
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
    return f"Test of route {one.route}" if one.alert is None else _headline(one.step, one.alert)


def subject(parcel: Sequence[Notification]) -> str:
    if len(parcel) == 1:
        words = headline(parcel[0])
    else:
        labels = Counter(_label(one.step, one.alert) for one in _worst_first(parcel) if one.alert)
        gates = list(dict.fromkeys(one.alert.gate for one in parcel if one.alert))
        where = ", ".join(gates) if len(gates) <= _GATES_IN_SUBJECT else f"{len(gates)} gates"
        words = f"{', '.join(f'{count} {label}' for label, count in labels.items())}: {where}"
    # Mail programs decode =?...?= in a header, line breaks and all.
    return f"[gatetwin] {words}".replace("=?", "= ?")[:_LONGEST_SUBJECT]


def body(parcel: Sequence[Notification], page_url: str | None) -> str:
    paragraphs = [_paragraph(one) for one in _worst_first(parcel)]
    if len(parcel) > 1 and page_url:
        paragraphs.insert(0, f"All open alerts: {page_url}/#/alerts")
    return "\n\n".join([*paragraphs, f"Sent by gatetwin through route {parcel[0].route}."]) + "\n"


def _worst_first(parcel: Sequence[Notification]) -> list[Notification]:
    def rank(one: Notification) -> int:
        calls = one.step in ("raised", "returned")
        return -SEVERITIES.index(one.alert.severity) if one.alert and calls else 1

    return sorted(parcel, key=rank)


def _paragraph(one: Notification) -> str:
    if one.alert is None:
        lines = [_TEST, one.link]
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
