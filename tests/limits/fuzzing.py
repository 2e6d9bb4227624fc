"""Feeds spoilt and generated input to every reader: `python -m tests.limits.fuzzing [CPU_S]`.

Only a result or an InputError may come out. A finding is made again by its reader and its seed.
"""

import json
import signal
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import cache
from pathlib import Path
from random import Random

import numpy as np

from schemas.errors import InputError
from schemas.settings import GateSettings
from schemas.state.codec import decode_state, encode_state
from services.decoding import decode_message, group_by_gate
from services.estimates.saved import from_saved
from services.evaluation.estimates import read_estimates
from services.evaluation.truth import read_truth
from services.events import read_events
from services.files.block import ignore
from services.files.description import describe_files
from services.files.growing import read_more
from services.files.readings import read_readings
from services.files.runs import read_runs
from services.inspections.experts import Evidence
from services.inspections.histories import Columns, in_sequence
from services.inspections.records import read_records
from services.inspections.source import load_wear
from services.inspections.times import TimeOptions
from services.settings import load_settings
from services.surrogates import load_surrogate
from tests.limits import samples
from tests.limits.samples import spoilt, spoilt_within
from tests.services.files.loggers import GAUGES, NAMES, RANGES, START, ms
from tests.services.planning.rig import run
from tests.twin.rig import steady_gate, watch
from twin.readings import Readings

_LONGEST_CPU_S = 10


def _logger_file(path, content, random):
    path.write_bytes(content)
    settings = GateSettings(timezone=random.choice(["UTC", "America/Chicago"]))
    with suppress(InputError):
        describe_files([path], settings, warn=ignore)
    with suppress(InputError):
        read_more(path, None, settings, GAUGES, warn=ignore)
    for batch in read_readings([path], settings, GAUGES, load_ranges=RANGES, warn=ignore):
        assert not np.isinf(batch.strain_ue).any()
        batch.to_messages("g")


def logger_text(path, random):
    _logger_file(path, spoilt(random.choice(samples.logger_texts()), random), random)


def logger_gzip(path, random):
    _logger_file(
        path, spoilt(samples.packed(random.choice(samples.logger_texts())), random), random
    )


def logger_parquet(path, random):
    columns = samples.logger_columns()
    if random.random() < 0.5:
        columns["time"] = [f"{moment:%F %T}" for moment in columns["time"]]
    raw = bytearray(samples.parquet(columns, compression=random.choice(["none", "snappy"])))
    for _ in range(random.choice([1, 3])):
        raw[random.randrange(4, len(raw) - 4)] = random.choice([0, 127, 255, random.randrange(256)])
    _logger_file(path, raw, random)


def logger_workbook(path, random):
    _logger_file(path, random.choice([spoilt, spoilt_within])(samples.workbook(), random), random)


def known_readings(path, random):
    """A sound file in some dialect, with lines between its rows: the answer is known."""
    count, separator = random.choice([1, 5, 60, 400]), random.choice(",;\t|")
    mark = random.choice("." if separator == "," else ".,")
    moments = [START + timedelta(seconds=15 * row) for row in range(count)]
    values = np.random.default_rng(random.getrandbits(32)).uniform(4, 14, (count, 7)).round(2)
    values[:, 4:] = (values[:, 4:] * 300 - 2500).round(2)
    order = random.sample(range(len(NAMES)), len(NAMES))
    quote, pad = random.choice([("", ""), ("", " "), ('"', "")])
    spell = random.choice(["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S", "%d %b %Y %H:%M:%S"])
    number, oddness = random.choice(["{:.2f}", "{:+.4f}", "{:.8e}"]), random.choice([0, 0.002, 0.1])

    def line(cells):
        return separator.join(f"{pad}{quote}{cells[at]}{quote}" for at in order)

    lines = [line(NAMES)]
    for moment, row in zip(moments, values, strict=True):
        cells = [number.format(value).replace(".", mark) for value in row]
        if random.random() < oddness:
            gauge = random.randrange(4, 7)
            row[gauge], cells[gauge] = np.nan, random.choice(["", "NAN", "-7999", "n/a", "ERR"])
        lines.append(line([moment.strftime(spell), *cells]))
        if random.random() < oddness:
            order = random.sample(order, len(order)) if (turn := random.random() < 0.3) else order
            lines.append(line(NAMES) if turn else random.choice(["", "# restart", separator * 7]))
    end = random.choice(["\n", "\r\n", "\r"])
    raw = (end.join(lines) + end).encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))
    path.write_bytes(samples.packed(raw) if random.random() < 0.2 else raw)
    try:
        whole = list(read_readings([path], GateSettings(), GAUGES, warn=ignore))
        parts, position, size = [], None, random.choice([700, 5_000])
        while True:
            before = position
            more, position = read_more(
                path, position, GateSettings(), GAUGES, warn=ignore, max_bytes=size, finished=True
            )
            parts += more
            if before is not None and before.offset == position.offset:
                break
    except InputError as error:
        raise AssertionError(f"a sound file was refused: {error}") from error
    for found in map(Readings.concatenate, (whole, parts)):
        assert found.time_ms.tolist() == ms(moments)
        np.testing.assert_allclose(np.hstack([found.loads, found.strain_ue]), values, atol=1e-9)


def runs_table(path, random):
    path.write_bytes(spoilt(samples.runs_text(), random))
    runs = read_runs(path, warn=ignore)
    assert np.isfinite(runs.strain_ue).all() and np.isfinite(runs.loads).all()


def inspection_table(path, random):
    from services.inspections.measurements import read_assets

    sound = samples.inspections_text(random.choice(["{}", "{}-06-01", "13/06/{}"]))
    path.write_bytes(spoilt(sound, random))
    with suppress(InputError):
        columns = Columns("asset", "time", "rating")
        records = read_records(path, ["asset", "time", "rating"], ignore)
        in_sequence(records, columns, TimeOptions(), ignore)
    options = {"built": None, "initial": 0.0, "error": None, "evidence": Evidence(None, {})}
    read_assets(
        path, Columns("asset", "time", "depth"), times=TimeOptions(), warn=ignore, **options
    )


def matrix(path, random):
    path.write_bytes(spoilt(random.choice(samples.matrices()), random))
    np.testing.assert_allclose(load_wear(path, None).values.sum(axis=1), 1)


def settings(path, random):
    path.write_bytes(spoilt(samples.SETTINGS.encode(), random))
    load_settings(path)


def message(path, random):
    items = random.choice([samples.READING, samples.EVENT, [samples.READING, samples.EVENT] * 2])
    raw = spoilt(json.dumps(items).encode(), random)
    decoded = decode_message(raw)
    group_by_gate(decoded)
    plain = json.loads(raw.decode("utf-8-sig"))
    for item, fields in zip(decoded, plain if isinstance(plain, list) else [plain], strict=True):
        assert item.gate == fields["gate"]
        for gauge, value in fields.get("strain", {}).items():
            assert item.strain[gauge] == (value and float(value))


def events(path, random):
    path.write_bytes(spoilt((json.dumps(samples.EVENT) + "\n").encode() * 3, random))
    read_events(path, "g")


def surrogate(path, random):
    path.write_bytes(random.choice([spoilt, spoilt_within])(samples.surrogate(), random))
    model = load_surrogate(path)
    loads, gaps_cm = model.load_ranges.mean(axis=1), np.linspace(*model.gap_range_cm, 3)
    assert np.isfinite(model.strain_along_gap(loads, gaps_cm)).all()


@cache
def _state():
    return encode_state(watch(steady_gate(), 0.2).state)


def stored_state(path, random):
    raw = bytearray(_state())
    # Most bytes are those of particles, so the changes go near the names of fields.
    for _ in range(random.choice([1, 3])):
        at = max(raw.find(b"_", random.randrange(len(raw))), raw.find(b"<f", random.randrange(99)))
        raw[min(max(at, 0) + random.randrange(-8, 24), len(raw) - 1)] = random.randrange(256)
    decode_state(spoilt(bytes(raw), random) if random.random() < 0.2 else bytes(raw))


def saved_estimates(path, random):
    path.write_bytes(spoilt(samples.estimates_text(), random))
    with suppress(InputError):
        read_estimates(path, None)
    from_saved([path])


def true_gaps(path, random):
    path.write_bytes(spoilt(samples.TRUTH, random))
    read_truth(path, {}, None, warn=ignore)


def commands(path, random):
    """What a reader lets through must not break the command behind it."""
    folder = path.parent
    (config := folder / "g.toml").write_text("[gates.g]\n")
    (truth := folder / "truth.csv").write_bytes(samples.TRUTH)
    (saved := folder / "e.jsonl").write_bytes(samples.estimates_text())
    (log := folder / "log.csv").write_bytes(samples.REFERENCE_LOG)
    table = path, "--asset", "asset", "--time", "time"
    dated, human = ("--date", "2030-01-01"), random.choice(samples.matrices()[::2])
    sound, arguments = random.choice(
        [
            (random.choice(samples.logger_texts()), ("init", path, "-g", "g", "-o", "-")),
            (samples.REFERENCE_LOG, ("replay", path, "-c", config, "-g", "g")),
            (samples.WEAR_SETTINGS.encode(), ("replay", log, "-c", path, "-g", "g")),
            (samples.WEAR_SETTINGS.encode(), ("plan", "-c", path, "--estimates", saved, *dated)),
            (samples.estimates_text(), ("plan", "-c", config, "--estimates", path, *dated)),
            (samples.estimates_text(), ("report", "-c", config, "--estimates", path, "-o", folder)),
            (samples.estimates_text(), ("evaluate", "--truth", truth, "--estimates", path)),
            (samples.TRUTH, ("evaluate", "--truth", path, "--estimates", saved)),
            (samples.inspections_text(), ("ratings", "fit", *table, "--rating", "rating")),
            (
                samples.inspections_text(),
                ("ratings", "gamma", *table, "--measurement", "depth", "--threshold", 20),
            ),
            (human, ("ratings", "weibull", "--matrix", path)),
            (human, ("ratings", "correct", "--b-ratio", 1, "--human", path)),
        ]
    )
    path.write_bytes(spoilt(sound, random, ways=(6, 7, 7, 7, 3, 5)))
    printed = run(*arguments).stdout
    if arguments[0] == "init":
        tomllib.loads(printed.replace("= ?", "= 0"))


READERS = {
    reader.__name__: reader
    for reader in (
        *(logger_text, logger_gzip, logger_parquet, logger_workbook, known_readings, runs_table),
        *(inspection_table, matrix, settings, message, events, surrogate, stored_state),
        *(saved_estimates, true_gaps, commands),
    )
}


class Hang(BaseException):
    """No reader can take it for an error of its own."""


@contextmanager
def cpu_cap(seconds):
    def stop(*_):
        raise Hang(f"more than {seconds} s of CPU")

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def attempt(name, seed, folder):
    """Whether the input was read. A warning of NumPy's counts as a fault."""
    path = folder / f"{name}-{seed}"
    with cpu_cap(_LONGEST_CPU_S), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            READERS[name](path, Random(seed))
            read = True
        except InputError as error:
            assert len(str(error)) < 2_000, "the refusal is too long to read"
            read = False
    path.unlink(missing_ok=True)
    return read


def main(cpu_s="180", *names):
    names, findings = names or list(READERS), {}
    print("| Reader | Inputs | Read | Refused | Faults |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            tally, until_s = Counter(), time.process_time() + float(cpu_s) / len(names)
            # A workbook is read by another process, whose time is not counted here.
            while time.process_time() < until_s and tally.total() < _most(name, float(cpu_s)):
                seed = tally.total()
                try:
                    tally[attempt(name, seed, Path(folder))] += 1
                except (Exception, Hang) as error:
                    tally[None] += 1
                    frames = traceback.extract_tb(error.__traceback__)
                    own = [frame for frame in frames if "site-packages" not in frame.filename][-1]
                    place = (
                        f"{name}, {Path(own.filename).name}:{own.lineno}, {type(error).__name__}"
                    )
                    findings.setdefault(place, f"seed {seed}: {str(error)[:200]!r}")
            counts = (tally.total(), tally[True], tally[False], tally[None])
            print(f"| {name} | " + " | ".join(f"{count:,}" for count in counts) + " |", flush=True)
    for place, example in findings.items():
        print(f"{place}, {example}")
    return bool(findings)


def _most(name, cpu_s):
    return cpu_s / 2 if name == "logger_workbook" else np.inf


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
