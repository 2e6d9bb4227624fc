"""Small sound input of every kind, and ways to spoil it."""

import gzip
import io
import json
import re
import zipfile
from functools import cache
from importlib import resources

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tests.services.files.loggers import GAUGES, MOMENTS, NAMES, VALUES, rows, text, toa5
from tests.services.files.workbooks import xlsx
from tests.twin.planning.estimates import estimate
from twin.ratings import CORPS

READING = {"gate": "g", "time": "2026-03-01T12:00:15Z", "air_c": 3.5, "strain": {"S1": -2.4}}
EVENT = {"gate": "g", "time": "2026-03-02T00:00:00Z", "event": "inspection", "gap_cm": 142}
SETTINGS = """[kafka]
servers = "127.0.0.1:19092"
[influxdb]
url = "http://127.0.0.1:18086"
api = "v1"
[server]
port = 8000
[gates.g]
installed = 2009-03-01
noise_ue = 5.0
timezone = "America/Chicago"
encoding = "cp1250"
missing = [-1, "ERR"]
files = ["data/*.dat"]
costs = { repair = 6e5, daily_loss = 1e5, unplanned_closure_days = 44 }
[gates.g.ratings]
limits_cm = [76, 152, 229, 305, 381]
[gates.g.columns]
upstream_m = { column = "Chamber", unit = "ft", zero = 469.0 }
S01 = "Strain(1)"
"""
WEAR_SETTINGS = """[gates.g]
installed = 2009-03-01
noise_ue = 5.0
gain_error = 0.03
failure_gap_cm = 381
costs = { repair = 6e5, daily_loss = 1e5, unplanned_closure_days = 44, planned_closure_days = 2 }
ratings.limits_cm = [76, 152, 229, 305, 381]
columns.upstream_m = { column = "upstream_m", zero = 0.1 }
"""
REFERENCE_LOG = text(names=[*NAMES[:5], *(f"quoin_post_bay{bay}" for bay in "123")]).encode()
WORDS = [
    *(b'"', b"'", b",", b";", b"\t", b" ", b"\n", b"\r", b"\r\n", b"\0", b"\\", b"#", b"=", b"."),
    *(b"[", b"]", b"{", b"}", b"(", b")", b":", b"-", b"%", b'"""', b"\xff\xfe", b"\xef\xbb\xbf"),
    *(word.encode() for word in ("²", "٣", "①", "−", "\u2028", "\x85", "\u200b", "\x1b[2J", "İ")),
]
VALUES_TO_TRY = [
    *(b"", b"0", b"-1", b"1e308", b"-1e308", b"1e999", b"5e-324", b"nan", b"inf", b"9" * 30),
    *(b"9" * 5000, b"null", b"true", b"[]", b"{}", b'""', b"1,234", b"()", b"'", b"0001", b"9999"),
    *(b"0001-01-01", b"9999-12-31T23:59:59-23:59", b"24:00:00", b"time", b"TOA5", b'"\\ud800"'),
    *(b"1e12", b"1e-12", b"utf-16", b"idna", b"~x", "²".encode()),
]
_TOKEN = re.compile(rb'[\w.+-]+|"[^"\n]*"')


def spoilt(raw, random, ways=range(10)):
    """With one to three changes, of bytes, of values or of lines."""
    for _ in range(random.choice([1, 1, 2, 3])):
        # Headers are where most is decided.
        at = random.randrange(min(len(raw), random.choice([200, len(raw)])) + 1) if raw else 0
        way, lines = random.choice(ways), raw.splitlines(keepends=True) or [b""]
        if way == 0:
            raw = raw[:at]
        elif way == 1:
            raw = raw[:at] + random.randbytes(1) + raw[at + 1 :]
        elif way == 2:
            raw = raw[:at] + raw[at + random.choice([1, 5, 60]) :]
        elif way == 3:
            raw = raw[:at] + random.choice(WORDS) * random.choice([1, 1, 2, 300]) + raw[at:]
        elif way == 4:
            lines.insert(random.randrange(len(lines)), random.choice(lines))
            raw = b"".join(lines)
        elif way == 5:
            del lines[random.randrange(len(lines)) : random.choice([2, len(lines)])]
            raw = b"".join(lines)
        elif token := _TOKEN.search(raw, at):
            new = random.choice(VALUES_TO_TRY)
            start = token.start() - len(
                re.search(rb"[\w.+-]{0,40}$", raw[: token.start()][-40:])[0]
            )
            whole = raw[start : token.end()]
            raw = raw.replace(whole, new) if way == 6 else raw[:start] + new + raw[token.end() :]
    return raw[: 1 << 20]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method, compresslevel=1) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def members_of(raw):
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def spoilt_within(raw, random):
    """An archive whose checksums are right, so that the damage gets past them."""
    members = members_of(raw)
    name = random.choice(sorted(members))
    if name.endswith(".npy") and name != "header.npy" and random.random() < 0.5:
        values = np.load(io.BytesIO(members[name]))
        values.flat[random.randrange(values.size)] = random.choice([0, -1, 1e308, -1e308, 5e-324])
        return zipped(members | {name: npy(values)}, zipfile.ZIP_STORED)
    return zipped(members | {name: spoilt(members[name], random)}, zipfile.ZIP_STORED)


def npy(values):
    content = io.BytesIO()
    np.save(content, values)
    return content.getvalue()


def parquet(columns, **options):
    content = io.BytesIO()
    pq.write_table(pa.table(columns), content, **options)
    return content.getvalue()


def logger_columns():
    return dict(zip(NAMES, [MOMENTS, *VALUES.T], strict=True))


def workbook():
    return xlsx(
        log=[NAMES, *([at, *row] for at, row in zip(MOMENTS, VALUES.tolist(), strict=True))]
    )


@cache
def logger_texts():
    commas = [[cell.replace(".", ",") for cell in row] for row in rows("%d/%m/%Y %H:%M:%S")]
    apart = ["Year", "Month", "Day", "Hour", "Minute", "Second", *NAMES[1:]]
    texts = [
        text(),
        toa5(),
        text(commas, separator=";"),
        text(rows(lambda at: f"{at.timestamp():.0f}"), separator="\t"),
        text(rows(lambda at: f"{at.timestamp() / 86400 + 25569:.8f}")),
        text(rows("%Y-%m-%dT%H:%M:%S+01:00"), separator=" "),
        text(rows("%b %d %Y,%I:%M:%S %p"), ["Date", *NAMES]),
        text(rows("%Y,%m,%d,%H,%M,%S"), apart),
    ]
    return [*(one.encode() for one in texts), text().encode("utf-16")]


def packed(raw):
    return gzip.compress(raw, 1, mtime=0)


def runs_text(runs=30, gauges=GAUGES):
    values = np.random.default_rng(2).uniform(0, 1, (runs, 5 + len(gauges)))
    values[:, :5] = values[:, :5] * [400, 9, 2, 30, 20] + [0, 6, 3, 0, 0]
    lines = [["gap_cm", *NAMES[1:5], *gauges], *values.round(2).astype(str).tolist()]
    return "".join(",".join(line) + "\n" for line in lines).encode()


def inspections_text(time="{}-06-01"):
    lines = [
        f"a{asset},{time.format(2000 + 2 * visit)},{'ABC'[min(visit * (asset + 2) // 8, 2)]},"
        f"{1 + visit * (asset + 2) / 4}\n"
        for asset in range(5)
        for visit in range(5)
    ]
    return "".join(["asset,time,rating,depth\n", *lines]).encode()


def matrices():
    matrix = CORPS.one_year(1.0).round(4).tolist()
    labelled = [
        f"{name},{str(row)[1:-1]}\n" for name, row in zip(CORPS.ratings, matrix, strict=True)
    ]
    return [
        (",A,B,C,D,F,CF\n" + "".join(labelled)).encode(),
        "\n".join(" ".join(f"{n:.0f}" for n in row) for row in CORPS.counts).encode(),
        json.dumps({"transition": matrix, "observed": matrix}).encode(),
    ]


def estimates_text(gate="g", **changes):
    some = [estimate(gate, 20, 9, years_old=10), estimate(gate, 10, 4.5, **changes)]
    return msgspec.json.Encoder().encode_lines(some)


TRUTH = b"gate,time,gap_cm\ng,2010-01-01,10\ng,2025-01-01,200\ng,2040-01-01,400\n"


@cache
def surrogate():
    return (resources.files("services") / "data" / "reference-leaf.npz").read_bytes()
