"""A worker's probes and metrics, on a thread of their own so that they answer a hung worker."""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict, fields

from msgspec.structs import replace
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

from schemas.settings.embedded import ServerSettings
from services.fleet.progress import Counts
from services.fleet.sidelines import Sidelines
from services.web.guard import Guard, names_of
from services.web.probes import probe_routes
from services.web.server import listen_as, serve, stays_local, url_of
from services.web.users import Users

# No outage holds the event loop up: it waits for servers without blocking.
HUNG_S = 120.0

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


class Pulse:
    """Beats for as long as the event loop that made it turns."""

    def __init__(self) -> None:
        self._beat()

    def _beat(self) -> None:
        self._beaten_s = time.monotonic()
        asyncio.get_running_loop().call_later(1, self._beat)

    def stopped(self) -> str | None:
        still_s = time.monotonic() - self._beaten_s
        return f"The worker has hung for {still_s:.0f} s. Restart it." if still_s > HUNG_S else None


def listen_for_health(server: ServerSettings, host: str, port: int) -> socket.socket:
    return listen_as(_access(server, host), port)


def _access(server: ServerSettings, host: str) -> ServerSettings:
    """On loopback a worker needs neither the control room's tokens nor its key."""
    return ServerSettings(host=host) if stays_local(host) else replace(server, host=host)


def serve_health(
    listener: socket.socket, sidelines: Sidelines, server: ServerSettings | None = None
) -> None:
    """Until the process ends. Call it from the worker's event loop."""
    server = _access(server or ServerSettings(), listener.getsockname()[0])
    registry = CollectorRegistry()
    registry.register(_Figures(sidelines))
    ProcessCollector(registry=registry)

    def metrics(request: Request) -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    probes = probe_routes(sidelines.failure, sidelines.failure, Pulse().stopped)
    routes = Starlette(routes=[*probes, Route("/metrics", metrics)])
    app = Guard(routes, names_of(server), Users(server.users))
    threading.Thread(target=serve, args=(app, listener, server), name="health", daemon=True).start()
    url = url_of(listener, server)
    log.info("Health at %shealthz, metrics at %smetrics", url, url)
