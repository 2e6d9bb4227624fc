"""Chooses the checks that the settings call for."""

from functools import partial
from pathlib import Path

from schemas.errors import InputError
from schemas.settings import Settings
from services.doctor import gates, machine
from services.doctor.findings import PATIENCE_S, Check, Finding, Mode, Report, run, run_together
from services.secrecy import redact
from services.settings import load_settings
from services.settings.document import fold, read_document


def examine(config: Path, mode: Mode | None = None, grafana_url: str | None = None) -> Report:
    try:
        settings = load_settings(config)
        # The defaults name servers too, so only the file itself tells what is meant.
        tables = set(map(fold, read_document(config).table))
    except InputError as error:
        refusal = Finding("fault", redact(str(error)), "settings")
        return Report(mode=None, ok=False, findings=[refusal])
    mode = mode or ("fleet" if tables & {"kafka", "influxdb"} else "embedded")
    local: dict[str, Check] = {
        "settings": partial(gates.check_settings, config, settings, mode),
        "surrogate": partial(gates.check_surrogates, settings),
        "files": partial(gates.check_files, settings, mode),
        "database": partial(machine.check_database, settings.server, mode),
        "disk": partial(machine.check_disk, settings.server),
        "listening": partial(machine.check_listening, settings.server),
        "notifications": partial(machine.check_notifications, settings.notifications),
    }
    findings: list[Finding] = []
    for name, check in local.items():
        run(name, check, findings)
    findings += run_together(_servers(settings, mode, grafana_url), 4 * PATIENCE_S)
    return Report(mode=mode, ok=all(one.status != "fault" for one in findings), findings=findings)


def _servers(settings: Settings, mode: Mode, grafana_url: str | None) -> dict[str, Check]:
    checks: dict[str, Check] = {}
    if mode == "fleet":
        from services.doctor.influx import check_influx
        from services.doctor.kafka import check_kafka

        checks["kafka"] = partial(check_kafka, settings.kafka)
        checks["influxdb"] = partial(check_influx, settings.influxdb)
    if grafana_url is not None:
        from services.doctor.grafana import check_grafana

        checks["grafana"] = partial(check_grafana, grafana_url)
    return checks
