"""The faults that were struck, each with a measure of the work that was in flight."""

from collections import Counter
from dataclasses import dataclass


@dataclass(frozen=True)
class Hit:
    """Nothing counts as a fault unless `amount` is above zero."""

    amount: int
    # What was counted, such as "estimates owed".
    unit: str


def table(hits: list[tuple[str, Hit]]) -> str:
    """In Markdown."""
    rows = ["| Fault | Times | In flight when it struck |", "|---|---|---|"]
    for kind in sorted({kind for kind, _ in hits}, key=str.lower):
        its = [hit for other, hit in hits if other == kind]
        least, most = (pick(hit.amount for hit in its) for pick in (min, max))
        amounts = f"{least:,}" if least == most else f"{least:,} to {most:,}"
        rows.append(f"| {kind} | {len(its)} | {amounts} {its[0].unit} |")
    return "\n".join([*rows, f"| All | {len(hits)} | |"])


def compared(totals: Counter[str]) -> str:
    def of(*names: str) -> str:
        return ", ".join(f"{totals[name]:,} {name}" for name in names)

    return (
        f"Compared with replay: {of('estimates', 'residuals', 'alerts', 'events')}.\n"
        f"Of {of('readings in Kafka')}: {of('used', 'duplicate', 'late')}. "
        f"In dead letters: {of('malformed messages')}.\n"
        f"On the topics: {of('repeated estimates', 'repeated alerts')}."
    )
