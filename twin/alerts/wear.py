"""The alerts about wear: `rating`, `remaining_life` and `maintenance_due`."""

from collections.abc import Callable
from functools import cache, partial

from schemas.messages import AlertKind, Severity
from schemas.settings import GateSettings
from schemas.settings.alerts import AlertSettings
from schemas.state.alerts import AlertState
from twin.alerts.engine import Condition, streak_of
from twin.alerts.words import in_years, percent
from twin.distribution import GapDistribution
from twin.prognosis.forecast import Forecast
from twin.prognosis.outlook import Outlook
from twin.times import DAY_MS

# What a repair of the quoin blocks puts right.
WEAR_KINDS: tuple[AlertKind, ...] = ("rating", "remaining_life", "maintenance_due")

# Severity, meaning and action.
_RATINGS: dict[str, tuple[Severity, str, str]] = {
    "B": ("advisory", "good", "Note it for the next periodic inspection."),
    "C": ("advisory", "fair", "Have the quoin blocks looked at in the next inspection."),
    "D": ("warning", "poor", "Have the quoin blocks inspected, and plan their repair."),
    "F": ("critical", "failing", "Have an engineer inspect the quoin, and book the repair."),
    "CF": ("critical", "failed", "Have an engineer decide today whether the gate stays in use."),
}

# A forecast drifts even while the gap stands still, so it must get clear of its threshold by this
# factor as well as by the deadband.
_CLEAR_MARGIN = 1.25


def wear_conditions(
    settings: GateSettings, state: AlertState, gap: GapDistribution, outlook: Outlook
) -> list[Condition]:
    limits = settings.alerts
    condition = partial(
        Condition,
        raise_after=_raise_after(limits, outlook.elapsed_ms),
        clear_after=limits.delay_observations,
    )
    spread = gap.spread()
    evidence = f"the gap is {spread.p50:.0f} cm (90% interval {spread.p05:.0f} to {spread.p95:.0f})"
    longer = GapDistribution(gap.edges_cm + limits.deadband_cm, gap.probability)
    forecast = cache(partial(outlook.forecast_for, longer))

    def if_longer(kind: AlertKind) -> Callable[[], Forecast] | None:
        # A second forecast is dear. Only an active alert can end, and one that had not ended by
        # the standing forecast waits for the next.
        active = any(alert.kind == kind for alert in state.active)
        return forecast if active and (outlook.renewed or streak_of(state, kind)) else None

    return [
        *_rating(condition, limits, outlook, gap, longer, evidence),
        _remaining_life(condition, limits, outlook, if_longer("remaining_life"), evidence),
        _maintenance_due(condition, settings, outlook, if_longer("maintenance_due"), evidence),
    ]


def _raise_after(limits: AlertSettings, elapsed_ms: int) -> int:
    """Five lockages pass in hours, but a gate that is read once a year cannot wait for five."""
    if elapsed_ms == 0:
        return limits.delay_observations
    return min(limits.delay_observations, 1 + int(limits.longest_delay_days * DAY_MS / elapsed_ms))


def _rating(
    condition: Callable[..., Condition],
    limits: AlertSettings,
    outlook: Outlook,
    gap: GapDistribution,
    longer: GapDistribution,
    evidence: str,
) -> list[Condition]:
    ratings, starts_cm = outlook.scale.ratings, outlook.scale.limits_cm
    reached = (1 - gap.below(starts_cm)).tolist()
    reached_if_longer = (1 - longer.below(starts_cm)).tolist()
    conditions = []
    for index, rating in enumerate(ratings[1:]):
        severity, meaning, action = _RATINGS[rating]
        watched = index + 1 >= ratings.index(limits.rating_from)
        or_worse = "" if rating == ratings[-1] else " or worse"
        finding = (
            f"The gate is rated {rating} ({meaning}){or_worse} with probability "
            f"{percent(reached[index])}: {evidence}, and {rating} begins at "
            f"{starts_cm[index]:.0f} cm."
        )
        conditions.append(
            condition(
                "rating",
                rating,
                severity,
                holds=watched and reached[index] >= limits.rating_raise_probability,
                ended=not watched or reached_if_longer[index] <= limits.rating_clear_probability,
                message=f"{finding} {action}",
                ended_message=f"No longer rated {rating}: {evidence}."
                if watched
                else f"The settings ask for no alert at rating {rating}.",
                replaces=ratings[1 : index + 1],
            )
        )
    return conditions


def _remaining_life(
    condition: Callable[..., Condition],
    limits: AlertSettings,
    outlook: Outlook,
    if_longer: Callable[[], Forecast] | None,
    evidence: str,
) -> Condition:
    years, life = limits.failure_within_years, outlook.rul_years
    risk = outlook.forecast.failure_within(years)
    holds = risk >= limits.failure_probability
    finding = (
        f"The chance of failure within {in_years(years)} is {percent(risk)}: {evidence}, which "
        f"leaves about {in_years(life.p50)} (90% interval {life.p05:.1f} to {life.p95:.1f})."
    )
    return condition(
        "remaining_life",
        "",
        "warning",
        holds=holds,
        ended=not holds
        and if_longer is not None
        and if_longer().failure_within(years) * _CLEAR_MARGIN < limits.failure_probability,
        message=f"{finding} Have an engineer review the gate, and budget for new quoin blocks.",
        ended_message=finding,
    )


def _maintenance_due(
    condition: Callable[..., Condition],
    settings: GateSettings,
    outlook: Outlook,
    if_longer: Callable[[], Forecast] | None,
    evidence: str,
) -> Condition:
    lead_years, wait_years = settings.alerts.maintenance_lead_years, outlook.maintain_in_years
    holds = wait_years <= lead_years
    when = "now" if wait_years < 0.05 else f"in {in_years(wait_years)}"
    finding = (
        f"The best time to repair is {when}: {evidence}, and a failure costs "
        f"{settings.cost_ratio:g} times as much as a planned repair."
    )
    return condition(
        "maintenance_due",
        "",
        "warning",
        holds=holds,
        ended=not holds
        and if_longer is not None
        and if_longer().maintain_in_years > lead_years * _CLEAR_MARGIN,
        message=f"{finding} Schedule a closure to replace the quoin blocks.",
        ended_message=finding,
    )
