"""Prometheus metrics, read off the gates' statuses at each scrape."""

from collections.abc import Callable, Iterator
from typing import get_args

from msgspec.structs import asdict
from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from schemas.api import GateStatus
from schemas.messages import Severity
from services.web.guard import Guard
from services.web.ports import FleetView

# A gate without a value has no sample, since a zero would read as a measurement.
_GAUGES: list[tuple[str, str, Callable[[GateStatus], float | None]]] = [
    ("gap_cm", "Median gap.", lambda gate: gate.estimate.gap_cm.p50 if gate.estimate else None),
    (
        "rul_years",
        "Median remaining life.",
        lambda gate: gate.estimate.rul_years.p50 if gate.estimate else None,
    ),
    (
        "latest_estimate_timestamp_seconds",
        "Time of the newest estimate.",
        lambda gate: gate.estimate.time.timestamp() if gate.estimate else None,
    ),
    (
        "latest_reading_timestamp_seconds",
        "Time of the newest reading.",
        lambda gate: gate.latest_reading.timestamp() if gate.latest_reading else None,
    ),
    ("feed_errors", "Watched files that cannot be read.", lambda gate: len(gate.feed.errors)),
]


class _Gates(Collector):
    def __init__(self, view: FleetView) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        gates = self._view.gates()
        readings = CounterMetricFamily(
            "gatetwin_readings", "Readings, by what became of them.", labels=["gate", "outcome"]
        )
        alerts = GaugeMetricFamily(
            "gatetwin_active_alerts", "Alerts that are active.", labels=["gate", "severity"]
        )
        for gate in gates:
            for outcome, count in asdict(gate.counts).items():
                if outcome != "held":  # which falls again, as no counter may
                    readings.add_metric([gate.gate, outcome], count)
            for severity in get_args(Severity):
                active = sum(alert.severity == severity for alert in gate.alerts)
                alerts.add_metric([gate.gate, severity], active)
        yield from (readings, alerts)
        healthy, problems = self._view.failure() is None, len(self._view.about().problems)
        yield GaugeMetricFamily("gatetwin_healthy", "1 when /healthz is 200.", healthy)
        yield GaugeMetricFamily("gatetwin_problems", "Such as undelivered notifications.", problems)
        for name, meaning, value_of in _GAUGES:
            family = GaugeMetricFamily(f"gatetwin_{name}", meaning, labels=["gate"])
            for gate in gates:
                if (value := value_of(gate)) is not None:
                    family.add_metric([gate.gate], value)
            yield family


class Refusals(Collector):
    def __init__(self, guard: Guard) -> None:
        self._guard = guard

    def collect(self) -> Iterator[Metric]:
        family = CounterMetricFamily(
            "gatetwin_refused_requests", "Requests that were not let in.", labels=["reason"]
        )
        for reason, count in self._guard.refused.items():
            family.add_metric([reason], count)
        yield family


def build_registry(view: FleetView) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Gates(view))
    ProcessCollector(registry=registry)
    return registry
