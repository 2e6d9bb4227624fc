"""Estimates made afresh from logger files."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from schemas.errors import InputError
from schemas.messages import Event
from schemas.settings import GateSettings
from services.cli.console import progress_bar, warn
from services.estimates.record import Findings, GateRecord, thinned
from services.events import interleave
from services.files.following.search import matching, statuses
from services.files.readings import twin_readings
from services.replay.record import Record
from services.twins import load_twin
from twin.step import advance, start


def from_logger_files(
    settings: Mapping[str, GateSettings],
    events: Mapping[str, list[Event]],
    named: Sequence[Path] = (),
) -> Findings:
    """From the `named` files or else each gate's `files`, where one gate's fault stops no other."""
    findings: Findings = {}
    files = {}
    for gate, own in settings.items():
        matched = statuses(path for pattern in own.files for path in matching(pattern))
        if paths := list(named or matched):
            files[gate] = paths
        elif own.files:
            findings[gate] = f"No file matches its `files`, {', '.join(own.files)}."
        else:
            findings[gate] = "Its settings name no `files`."
    if not files:
        return findings

    with progress_bar() as bar:
        task = bar.add_task("Replaying", total=len(files))

        def progress(done: int, share: float) -> None:
            bar.update(task, completed=done + share)

        for done, (gate, paths) in enumerate(files.items()):
            try:
                record = _replay(gate, settings[gate], paths, events[gate], partial(progress, done))
            except (InputError, OSError) as error:
                if named:
                    raise
                findings[gate] = f"Its files cannot be replayed: {error}"
                warn(f"gate {gate}: {findings[gate]}")
            else:
                files_named = ", ".join(path.name for path in named) or "the logger files"
                eventless = "" if events[gate] else ", with no events"
                findings[gate] = _finding(record, f"a replay of {files_named}{eventless}")
            progress(done, 1.0)
    return findings


def _replay(
    gate: str,
    settings: GateSettings,
    paths: Sequence[Path],
    events: list[Event],
    progress: Callable[[float], None],
) -> Record:
    def warn_of_gate(message: str) -> None:
        warn(f"gate {gate}: {message}")

    twin = load_twin(gate, settings)
    batches = twin_readings(twin, paths, warn_of_gate, progress)
    record = Record(start(twin))
    for item in interleave(batches, events):
        step = advance(twin, record.state, item)
        record.add(step)
        for notice in step.notices:
            warn_of_gate(f"{notice.time:%Y-%m-%d}: {notice.message}")
    for warning in record.warnings():
        warn_of_gate(warning)
    return record


def _finding(record: Record, source: str) -> GateRecord | str:
    if record.latest is None:
        notice = record.state.notice
        return (
            f"Its files give no estimate. {notice.message if notice else 'They hold no lockage.'}"
        )
    time_ms, gap_cm, _ = record.history()
    # The times take the place of the means.
    points = gap_cm.copy()
    points[:, 0] = time_ms
    return GateRecord(record.latest, source, thinned(points)).with_state(record.state)
