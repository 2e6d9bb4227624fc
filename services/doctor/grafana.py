"""Grafana: whether it takes the token, and has what `gatetwin grafana` installs."""

from collections.abc import Iterator

from services.doctor.findings import PATIENCE_S, Finding, fault, ok, some
from services.grafana.push import lacking


def check_grafana(url: str) -> Iterator[Finding]:
    if missing := lacking(url, PATIENCE_S):
        yield fault(f"{url} lacks {some(missing)}. Run `gatetwin grafana push`.")
    else:
        yield ok(f"{url} takes the token, and has the data sources, dashboards and alert rules.")
