"""The gates: their surrogates, and the files that they are read from."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from schemas.errors import InputError
from schemas.settings import Settings
from services.doctor.findings import Finding, Mode, fault, ok, some, warning
from services.files.following.search import matching, statuses
from services.files.readings import column_uses
from services.surrogates import load_surrogate
from services.twins import load_twin
from twin.gate import Twin

_USE = {
    "embedded": "embedded use (`serve`). For Kafka and InfluxDB, give --mode fleet",
    "fleet": "a fleet (`worker`, `control-room`). For `serve`, give --mode embedded",
}


def check_settings(config: Path, settings: Settings, mode: Mode) -> Iterator[Finding]:
    if settings.gates:
        yield ok(f"{config} has {len(settings.gates):,} gate(s), and is checked for {_USE[mode]}.")
    else:
        yield fault(f"{config} has no gate. Add a table such as [gates.lower-left].")
    # The twin gives the same day of grace, as the date has no time zone.
    last = datetime.now(UTC).date() + timedelta(days=1)
    if early := [gate for gate, own in settings.gates.items() if (own.installed or last) > last]:
        yield fault(
            f"For {some(early)}: `installed` lies in the future, and readings from before it are "
            "set aside. Give the day on which the present quoin blocks were new."
        )


def check_surrogates(settings: Settings) -> Iterator[Finding]:
    sharing: dict[str | None, list[str]] = defaultdict(list)
    for gate, own in settings.gates.items():
        sharing[own.surrogate].append(gate)
    for path, gates in sharing.items():
        try:
            gauges = load_surrogate(path).gauges
        except InputError as error:
            yield fault(f"For {some(gates)}: {error}")
            continue
        if path is None:
            yield warning(
                f"For {some(gates)}: the built-in reference leaf is used, which is for trying "
                "things out. Set a real gate's `surrogate` to a file of `gatetwin surrogate train`."
            )
        else:
            yield ok(f"For {some(gates)}: {path} opens, with {len(gauges):,} gauges.")
        for gate in gates:
            try:
                load_twin(gate, settings.gates[gate])
            except InputError as error:
                yield fault(f"For {gate}: {error}")


def check_files(settings: Settings, mode: Mode) -> Iterator[Finding]:
    watching = [gate for gate, own in settings.gates.items() if own.files]
    if mode == "fleet":
        if watching:
            yield warning(
                f"For {some(watching)}: only `serve` watches `files`. In a fleet, give them to "
                "`gatetwin ingest --follow`."
            )
        return
    yield from _check_shared(settings, watching)
    for gate in watching:
        try:
            twin = load_twin(gate, settings.gates[gate])
        except InputError:
            yield warning(f"For {gate}: its files are not checked. Mend its surrogate first.")
            continue
        for pattern in twin.settings.files:
            yield from _check_pattern(twin, pattern)


def _check_shared(settings: Settings, watching: list[str]) -> Iterator[Finding]:
    """One logger may serve two gates, but then each has columns or a surrogate of its own."""
    readers: dict[tuple[Path, str | None, str], list[str]] = defaultdict(list)
    for gate in watching:
        own = settings.gates[gate]
        columns = repr(sorted(own.columns.items()))
        for path in {one.resolve() for pattern in own.files for one in matching(pattern)}:
            readers[path, own.surrogate, columns].append(gate)
    shared = {tuple(gates): path for (path, _, _), gates in readers.items() if len(gates) > 1}
    for gates, path in shared.items():
        yield warning(
            f"For {some(list(gates))}: each reads the same columns of {path}, and so shows the "
            "same leaf. Give each gate its own `files` or `columns`."
        )


def _check_pattern(twin: Twin, pattern: str) -> Iterator[Finding]:
    found, whose = statuses(matching(pattern)), f"For {twin.gate}:"
    if not found:
        yield fault(
            f"{whose} no file matches {pattern}. Check `files` under [gates.{twin.gate}], and "
            "that the logger's files arrive there."
        )
        return
    # A logger leaves an empty one when it starts a new file.
    newest = max(found, key=lambda path: (found[path].st_size > 0, found[path].st_mtime_ns))
    remarks: list[str] = []
    surrogate = twin.surrogate
    try:
        column_uses(
            [newest], twin.settings, surrogate.gauges, surrogate.load_ranges, remarks.append
        )
    except InputError as error:
        yield fault(f"{whose} {error}")
    except OSError as error:
        yield fault(f"{whose} {newest}: {error.strerror}. Check its permissions.")
    else:
        yield ok(f"{whose} {len(found):,} file(s) match. The top of the newest, {newest}, reads.")
    yield from (warning(f"{whose} {remark}") for remark in dict.fromkeys(remarks))
