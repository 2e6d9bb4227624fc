"""A worker's /healthz and /metrics, on a thread of their own so that they answer a hung worker."""

import logging
import socket
import threading
from collections.abc import Iterator
from dataclasses import asdict, fields

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Metric,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from services.fleet.progress import Counts
from services.fleet.sidelines import Sidelines
from services.web.answers import answer, refuse
from services.web.guard import Guard, is_loopback
from services.web.server import serve, url_of

log = logging.getLogger(__name__)


class _Figures(Collector):
    def __init__(self, sidelines: Sidelines) -> None:
        self._sidelines = sidelines

    def collect(self) -> Iterator[Metric]:
        sidelines, labels = self._sidelines, ["partition"]
        lag = GaugeMetricFamily("gatetwin_worker_lag", "Messages that wait.", labels=labels)
        counters = {
            field.name: CounterMetricFamily(
                f"gatetwin_worker_{field.name}", "Since it took the partition.", labels=labels
            )
            for field in fields(Counts)
        }
        for partition, progress in sidelines.watch.progress.items():
            lag.add_metric([str(partition)], progress.lag)
            for name, count in asdict(progress.counts).items():
                counters[name].add_metric([str(partition)], count)
        yield from (lag, *counters.values())
        gates, healthy = len(sidelines.watch.statuses), sidelines.failure() is None
        yield GaugeMetricFamily("gatetwin_worker_gates", "Gates that it has.", gates)
        yield GaugeMetricFamily("gatetwin_worker_healthy", "1 when /healthz is 200.", healthy)
        yield CounterMetricFamily(
            "gatetwin_worker_raw_readings_dropped",
            "Readings that were used, but are missing from InfluxDB's raw readings.",
            sidelines.raw.dropped,
        )


def serve_health(listener: socket.socket, sidelines: Sidelines) -> None:
    """Until the process ends."""
    registry = CollectorRegistry()
    registry.register(_Figures(sidelines))
    ProcessCollector(registry=registry)

    def health(request: Request) -> Response:
        failure = sidelines.failure()
        return refuse(503, failure) if failure else answer({"status": "ok"})

    def metrics(request: Request) -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    routes = Starlette(routes=[Route("/healthz", health), Route("/metrics", metrics)])
    app = Guard(routes, () if is_loopback(listener.getsockname()[0]) else None)
    threading.Thread(target=serve, args=(app, listener), name="health", daemon=True).start()
    log.info("Health at %shealthz, metrics at %smetrics", url_of(listener), url_of(listener))
