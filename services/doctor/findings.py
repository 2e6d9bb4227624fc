"""What a check finds, and how checks are run so that none can hold up or hide another."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from schemas.errors import InputError
from services.influx.database import Unavailable
from services.secrecy import redact

Mode = Literal["embedded", "fleet"]
# With a warning it runs, and with a fault it does not, or not soundly.
Status = Literal["ok", "warning", "fault"]

# For one answer of a server.
PATIENCE_S = 4.0
_NAMED = 4


class Finding(Struct, frozen=True):
    status: Status
    # Unless all is well, the cause and what to mend.
    message: str
    check: str = ""


class Report(Struct, frozen=True, kw_only=True):
    # None if the settings cannot be read.
    mode: Mode | None
    ok: bool
    findings: list[Finding]
    version: Literal[1] = 1


Check = Callable[[], Iterable[Finding]]


def ok(message: str) -> Finding:
    return Finding("ok", message)


def warning(message: str) -> Finding:
    return Finding("warning", message)


def fault(message: str) -> Finding:
    return Finding("fault", message)


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def run(name: str, check: Check, found: list[Finding]) -> None:
    def add(finding: Finding) -> None:
        found.append(replace(finding, check=name, message=redact(finding.message)))

    try:
        for finding in check():
            add(finding)
    except (InputError, Unavailable) as error:
        add(fault(str(error)))
    except OSError as error:
        add(fault(f"{error}. Check the path and its permissions."))
    except Exception as error:
        add(fault(f"The check broke off: {error!r}. Check this part of the settings."))


def run_together(checks: Mapping[str, Check], limit_s: float) -> list[Finding]:
    """For servers, whose silences would otherwise add up."""
    found: dict[str, list[Finding]] = {name: [] for name in checks}
    threads = [
        threading.Thread(target=run, args=(name, check, found[name]), name=name, daemon=True)
        for name, check in checks.items()
    ]
    for thread in threads:
        thread.start()
    end_s, findings = time.monotonic() + limit_s, []
    for thread in threads:
        thread.join(max(0.0, end_s - time.monotonic()))
        late = f"No whole answer came within {limit_s:g} s. Check the server and the network."
        findings += [Finding("fault", late, thread.name)] if thread.is_alive() else []
        findings += found[thread.name]
    return findings
