"""A replay's result, for people."""

from msgspec.structs import astuple
from rich.table import Table

from schemas.messages import Estimate, Spread
from services.cli.console import stdout
from services.replay.record import Record
from twin.times import from_ms

_ALERTS_SHOWN = 20


def print_summary(gate: str, record: Record) -> None:
    console = stdout()
    console.print(f"Gate {gate}", style="bold")
    console.print(f"Readings: {record.tally()}")
    if record.latest is None:
        console.print("No estimate.")
    else:
        first = from_ms(int(record.history()[0][0]))
        console.print(
            f"Estimates: {record.estimate_count:,}, from {first:%Y-%m-%d} "
            f"to {record.latest.time:%Y-%m-%d}\n"
        )
        console.print(_latest(record.latest))
    if record.state.notice is not None:
        console.print(f"Since {record.state.notice.time:%Y-%m-%d}: {record.state.notice.message}")
    if record.alerts:
        console.print()
        console.print(_alerts(record))
    else:
        console.print("\nNo alert was raised.")


def _latest(estimate: Estimate) -> Table:
    def spread(value: Spread, digits: int, unit: str) -> tuple[str, str]:
        interval = f"{value.p05:.{digits}f} to {value.p95:.{digits}f}{unit}"
        return f"{value.p50:.{digits}f}{unit}", interval

    likely = sorted(estimate.rating.items(), key=lambda item: -item[1])
    years = estimate.maintain_in_years
    table = Table(f"On {estimate.time:%Y-%m-%d}", "Median", "90% interval", box=None)
    table.add_row("Gap", *spread(estimate.gap_cm, 1, " cm"))
    table.add_row("Remaining life", *spread(estimate.rul_years, 1, " years"))
    if estimate.failure_probability is not None:
        chances = ", ".join(f"{chance:.0%}" for chance in astuple(estimate.failure_probability))
        table.add_row("Fails in 1, 5, 10 years", chances)
    table.add_row("B ratio", *spread(estimate.b_ratio, 2, ""))
    table.add_row("Rating", ", ".join(f"{name} {p:.0%}" for name, p in likely if p >= 0.005))
    table.add_row("Repair", f"in {years:.1f} years" if years >= 0.05 else "now")
    if estimate.excluded_gauges:
        table.add_row("Gauges left out", "\n".join(estimate.excluded_gauges))
    return table


def _alerts(record: Record) -> Table:
    cleared = {change.id: change for change in record.alerts if change.state == "cleared"}
    raised = [change for change in record.alerts if change.state == "raised"]
    past = [alert.id for alert in raised if alert.id in cleared]
    hidden = set(past[:-_ALERTS_SHOWN])
    table = Table("Raised", "Cleared", "Alert", box=None)
    table.caption = f"and {len(hidden):,} older alerts, all cleared" if hidden else None
    for alert in raised:
        name = f"{alert.kind} {alert.subject}".strip()
        if alert.id not in cleared:
            text = f"{name} ({alert.severity}): {alert.message}"
            table.add_row(f"{alert.time:%Y-%m-%d}", "active", text)
        elif alert.id not in hidden:
            table.add_row(f"{alert.time:%Y-%m-%d}", f"{cleared[alert.id].time:%Y-%m-%d}", name)
    for column in table.columns[:2]:
        column.min_width = len("2026-01-01")
    return table
