"""Runs commands on input beyond each limit, and just within it, under caps on memory and time.

`python -m tests.limits.capped [--large]` prints a table, or with `--json` what each case said.
The cases within the largest limits take a minute, and run only with `--large`.
"""

import contextlib
import gzip
import io
import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

from schemas import limits
from schemas.errors import InputError
from services.cli.main import build_app
from services.decoding import decode_message, group_by_gate
from tests.limits import samples
from tests.limits.fuzzing import Hang, cpu_cap
from tests.limits.samples import EVENT, READING, members_of, npy, parquet, zipped
from tests.services.files.workbooks import xlsx

MEMORY_BYTES = 3 * 2**30
REFUSAL_CPU_S, WORK_CPU_S = 10, 120
HEAD = b"time,upstream_m,downstream_m,air_c,water_c,quoin_post_bay1\n"
ROW = b"2024-01-31 10:00:00,14,4,10,8,-250.5\n"
TOP = HEAD + ROW * 30
GATE = "-c", "g.toml", "-g", "g"
COLUMNS = "--asset", "asset", "--time", "time", "--rating", "rating"

# FILE stands for the input.
LOGGER_COMMANDS = {
    "describe": ("describe", "FILE"),
    "replay": ("replay", "FILE", *GATE),
    "init": ("init", "FILE", "-g", "g", "-o", "-"),
    "train": ("surrogate", "train", "FILE", "-o", "model.npz"),
    "ratings fit": ("ratings", "fit", "FILE", *COLUMNS),
    "truth": ("evaluate", "--truth", "FILE", "--estimates", "e.jsonl"),
}
COMMANDS = LOGGER_COMMANDS | {
    "matrix": ("ratings", "correct", "--b-ratio", "1", "--human", "FILE"),
    "weibull": ("ratings", "weibull", "--matrix", "FILE"),
    "evaluate": ("evaluate", "--truth", "truth.csv", "--estimates", "FILE"),
    "plan": ("plan", "-c", "g.toml", "--estimates", "FILE", "--date", "2030-01-01"),
    "events": ("replay", "top.csv", *GATE, "--events", "FILE"),
    "settings": ("describe", "top.csv", "-c", "FILE", "-g", "g"),
    "simulate": ("simulate", "--config", "FILE", "-o", "simulated"),
    "surrogate": ("describe", "top.csv", "-c", "model.toml", "-g", "g"),
}
LOGGERS, EVERY_TABLE = ("describe", "replay", "init"), tuple(LOGGER_COMMANDS)


def bomb(top, filling, mebibytes=1_024):
    """Members of a gzip file may follow each other, so one is packed and repeated."""
    return gzip.compress(top) + gzip.compress(filling * (2**20 // len(filling))) * mebibytes


def wide(columns, name="c{}"):
    more = range(columns - 6)
    head = HEAD[:-1] + "".join("," + name.format(at) for at in more).encode()
    return head + b"\n" + (ROW[:-1] + b",1" * len(more) + b"\n") * 3


def padded(size):
    """A row of so many bytes, among others."""
    return TOP + ROW[:-1] + b" " * (size - len(ROW) + 1) + b"\n" + ROW


def sparse(size):
    return lambda path: os.truncate(path, size)


def claiming(raw, size):
    """A zip archive whose last member claims this size."""
    at = raw.rindex(b"PK\x01\x02") + 24
    return raw[:at] + size.to_bytes(4, "little") + raw[at + 4 :]


def far_cell(place):
    members = members_of(xlsx(log=[["time", "a"], [1, 2]]))
    name = "xl/worksheets/sheet0.xml"
    return zipped(members | {name: members[name].replace(b'"B2"', f'"{place}"'.encode())})


def model(**arrays):
    changed = {f"{name}.npy": raw for name, raw in arrays.items()}
    return zipped(members_of(samples.surrogate()) | changed)


def huge_shape():
    content = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(content, header)
    return content.getvalue()


def nested(depth):
    cells = pa.array([1.0])
    for _ in range(depth):
        cells = pa.StructArray.from_arrays([cells], ["a"])
    return parquet({"time": samples.MOMENTS[:1], "a": cells}, store_schema=False)


def repeated_text():
    texts = pa.DictionaryArray.from_arrays(np.zeros(8_000, "i4"), ["x" * 2**20])
    return parquet({"a": texts}, store_schema=False, dictionary_pagesize_limit=2**22)


def listed(item, count):
    return b"[" + b",".join([json.dumps(item).encode()] * count) + b"]"


def reading(names):
    return json.dumps(READING | {"strain": dict.fromkeys(names, 1)}).encode()


def noted(characters):
    return json.dumps(EVENT | {"note": "µ" * characters}).encode()


def toml(line):
    return f"[gates.g]\n{line}\n".encode()


def estimate_with(depth):
    return samples.estimates_text()[:-2] + b',"x":' + b"[" * depth + b"]" * depth + b"}\n"


def gauge_names(count):
    return [f"S{number}" for number in range(count)]


L = limits
# The name, the input, the readers, and a word of the refusal, or None if it must work.
CASES = [
    ("long line", lambda: padded(L.MAX_LINE_BYTES + 1), (*LOGGERS, "ratings fit"), "line 32 is"),
    ("longest line", lambda: padded(L.MAX_LINE_BYTES), ("describe",), None),
    ("no line end", lambda: bomb(b"", b"7"), EVERY_TABLE, "limit"),
    ("gzip of rows", lambda: bomb(TOP, ROW), ("ratings fit",), "200 times"),
    ("gzip of zeros", lambda: bomb(TOP, b"\0"), ("replay",), "200 times"),
    ("gzip of words", lambda: bomb(TOP, b"x\n"), ("replay",), "100,000 lines"),
    ("zeros of a power cut", lambda: TOP + bytes(5 * 2**20) + ROW, ("describe",), None),
    ("columns", lambda: wide(L.MAX_COLUMNS + 1), EVERY_TABLE, "10,000 columns"),
    ("columns of a later header", lambda: TOP * 9 + wide(20_000), ("replay",), "10,000 columns"),
    ("most columns, of one name", lambda: wide(L.MAX_COLUMNS, "c"), ("replay",), None),
    ("long name", lambda: wide(7, "n" * 257), LOGGERS, "257 characters"),
    ("longest name", lambda: wide(7, "( " * 127 + "a)"), LOGGERS, None),
    ("long cells", lambda: TOP + (b"1" * 10**5 + b"x,") * 5 + b"1\n", ("replay",), None),
    ("blanks in a time", lambda: TOP + b"1" + b"t" * 10**5 + ROW[19:], ("describe",), None),
    ("open quotes", lambda: TOP + (b'"' + ROW + ROW) * 3_000, ("describe",), None),
    ("far cell", lambda: far_cell("XFD1048576"), ("describe",), "10,000,000 cells"),
    ("cells", lambda: far_cell("J1000001"), ("ratings fit",), "10,000,000 cells"),
    ("zip", lambda: claiming(samples.workbook(), 2**31), EVERY_TABLE, "when unpacked"),
    ("Parquet of nothing", lambda: parquet({"a": pa.nulls(10**7, "f8")}), EVERY_TABLE, "200 times"),
    ("Parquet of one text", repeated_text, ("describe",), "200 times"),
    ("Parquet list", lambda: parquet({"a": [[1] * 10_001]}), ("describe",), "10,000 columns"),
    ("Parquet nesting", lambda: nested(L.MAX_NESTING + 1), ("describe",), "32 levels"),
    ("deepest Parquet", lambda: nested(L.MAX_NESTING), ("describe",), None),
    (
        "runs",
        lambda: samples.runs_text(1) + b"1,9,4,9,9,1,2,3\n" * 10**5,
        ("train",),
        "100,000 runs",
    ),
    ("gauges", lambda: samples.runs_text(3, gauge_names(2_001)), ("train",), "2,000 gauges"),
    ("table", lambda: sparse(L.MAX_TABLE_BYTES + 1), ("ratings fit",), "limit"),
    ("lines", lambda: b"a\n" * (L.MAX_TABLE_ROWS + 1), ("ratings fit",), "2,000,000 lines"),
    ("matrix", lambda: b"1,2\n" * 10**5, ("matrix", "weibull"), "262,144 bytes"),
    ("ratings", lambda: (b"1," * 100 + b"1\n") * 101, ("matrix",), "100 ratings"),
    ("nested matrix", lambda: b'{"x":' + b"[" * 10**5, ("matrix",), "32 levels"),
    ("nested estimate", lambda: estimate_with(L.MAX_NESTING), ("evaluate", "plan"), "32 levels"),
    ("deepest estimate", lambda: estimate_with(L.MAX_NESTING - 1), ("plan",), None),
    ("endless estimate", lambda: sparse(2**33), ("evaluate", "plan", "events"), "limit"),
    ("nested event", lambda: b"[" * 10**6, ("events",), "32 levels"),
    ("settings", lambda: sparse(2**33), ("settings", "simulate"), "33,554,432 bytes"),
    ("nested list", lambda: toml("a = " + "[" * 10**5), ("settings", "simulate"), "32 levels"),
    ("nested table", lambda: toml("a = " + "{a = " * 10**5), ("settings",), "32 levels"),
    ("dotted key", lambda: toml("a." * 2_000 + "a = 1"), ("settings",), "32 levels"),
    ("long value", lambda: toml(f'lock = "{"x" * 4_097}"'), ("settings",), "4,096 characters"),
    ("longest value", lambda: toml(f'lock = "{"x" * 4_096}"'), ("settings",), None),
    ("blanks", lambda: toml((" " * 4_000 + "\n") * 200 + " " * 4_000 + "x"), ("settings",), "line"),
    ("escaped quotes", lambda: toml('a = "' + '\\"' * 10**5), ("settings",), "limit"),
    ("returns", lambda: toml("\r" * 10**5 + "noise_ue = 4"), ("settings",), None),
    (
        "a slip in 1,000 gates",
        lambda: toml("".join(f"[gates.g{n}]\nlock = Lock 7\n" for n in range(1_000))),
        ("settings",),
        None,
    ),
    ("surrogate", lambda: sparse(2**33), ("surrogate",), "limit"),
    ("unpacked surrogate", lambda: claiming(model(), 2**31), ("surrogate",), "when unpacked"),
    ("huge shape", lambda: model(weights=huge_shape()), ("surrogate",), "damaged"),
    ("fitted runs", lambda: model(gap_cm=npy(np.arange(3_001.0))), ("surrogate",), "3,000"),
    ("message", lambda: b" " * (L.MAX_MESSAGE_BYTES + 1), ("message",), "33,554,432"),
    ("small items", lambda: b"[" + b"0," * 16_000_000 + b"0]", ("message",), "250,000"),
    ("nested message", lambda: b"[" * L.MAX_MESSAGE_BYTES, ("message",), "32 levels"),
    ("one wide reading", lambda: reading(gauge_names(200_000)), ("message",), "2,000"),
    ("gauges of a reading", lambda: reading(gauge_names(2_001)), ("message",), "2,000"),
    ("most gauges", lambda: b" " * 2**20 + reading(gauge_names(2_000)), ("message",), None),
    ("gauge's name", lambda: reading(["µ" * 257]), ("message",), "256 characters"),
    ("longest gauge's name", lambda: reading(["µ" * 256]), ("message",), None),
    ("events", lambda: listed(EVENT, L.MAX_EVENTS + 1), ("message",), "10,001 events"),
    ("most events", lambda: listed(EVENT, L.MAX_EVENTS), ("message",), None),
    ("note", lambda: noted(L.MAX_NOTE_CHARACTERS + 1), ("message", "events"), "10,001 char"),
    ("longest note", lambda: noted(L.MAX_NOTE_CHARACTERS), ("message",), None),
]


def many_runs():
    return samples.runs_text(L.MAX_RUNS)


def stuck_logger():
    """46 gauges that never change pack best of all sound records."""
    times = np.datetime_as_string(np.datetime64("2024-01-01T00:00:00") + 15 * np.arange(10**6))
    rest = ",14.021,4.275,10.5,8.25" + "".join(f",-{1000 + 7 * n}.25" for n in range(46)) + "\n"
    return gzip.compress(wide(51).partition(b"\n")[0] + b"\n" + (rest.join(times) + rest).encode())


LARGE_CASES = [
    ("gzip of empty quotes", lambda: bomb(TOP, b'""\n'), ("replay",), "2,000,000 lines"),
    ("gzip of lone quotes", lambda: bomb(TOP, b'"\n'), ("replay",), "100,000 lines"),
    ("gzip of blank lines", lambda: bomb(TOP, b"\n"), ("replay",), "2,000,000 lines"),
    ("gzip of rows", lambda: bomb(TOP, ROW), LOGGERS, "200 times"),
    ("stuck logger, 440 MB in gzip", stuck_logger, ("describe",), None),
    ("most columns", lambda: wide(L.MAX_COLUMNS), ("describe", "init"), None),
    ("a spreadsheet's empty rows", lambda: TOP + b",,,,,\r\n" * 2**20 + ROW, ("replay",), None),
    ("most runs", many_runs, ("train",), None),
    ("most gauges", lambda: samples.runs_text(40, gauge_names(L.MAX_GAUGES)), ("train",), None),
    ("readings", lambda: listed(READING, L.MAX_READINGS + 1), ("message",), "250,001 items"),
    ("most readings", lambda: listed(READING, L.MAX_READINGS), ("message",), None),
    (
        "most cells",
        lambda: listed(json.loads(reading(gauge_names(2_000))), 1_200),
        ("message",),
        None,
    ),
]


def _run(app, reader):
    if reader == "message":
        group_by_gate(decode_message(Path("FILE").read_bytes()))
        return
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())):
        app(list(COMMANDS[reader]), standalone_mode=False)


def outcomes(cases):
    app = build_app()
    Path("top.csv").write_bytes(TOP)
    Path("g.toml").write_bytes(toml(""))
    Path("model.toml").write_bytes(toml('surrogate = "FILE"'))
    Path("e.jsonl").write_bytes(samples.estimates_text())
    Path("truth.csv").write_bytes(samples.TRUTH)
    for name, make, readers, word in cases:
        Path("FILE").write_bytes(b"" if callable(content := make()) else content)
        if callable(content):
            content("FILE")
        del content
        for reader in readers:
            began_s, refusal, fault = time.process_time(), None, None
            try:
                with cpu_cap(REFUSAL_CPU_S if word or cases is CASES else WORK_CPU_S):
                    _run(app, reader)
            except InputError as error:
                refusal = str(error)
            except (Exception, Hang) as error:
                fault = repr(error)[:300]
            right = refusal is None if word is None else word in (refusal or "")
            yield {
                "case": name,
                "reader": reader,
                "right": right and fault is None,
                "said": fault or refusal or "It worked.",
                "cpu_s": round(time.process_time() - began_s, 2),
            }


def main(*options):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        found = list(outcomes(LARGE_CASES if "--large" in options else CASES))
    if "--json" in options:
        print(json.dumps(found))
        return 0
    print("| Input | Reader | As it should | CPU | Answer |\n|---|---|---|---|---|")
    for one in found:
        print("| {case} | {reader} | {right} | {cpu_s} s | {said:.150} |".format(**one))
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB")
    return not all(one["right"] for one in found)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
