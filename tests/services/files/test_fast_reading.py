"""The ways round the line-by-line reader give what it gives."""

import gzip
import re
from random import Random

import numpy as np
import pytest

from schemas.limits import MAX_GAUGES
from schemas.settings import GateSettings
from services.files import cells, rows
from services.files.block import Conventions, Remarks, ignore
from services.files.readings import read_readings
from services.files.text import TextFile
from services.files.unpacking import Unpacker
from tests.services.files.loggers import NAMES, text
from tests.services.files.loggers import rows as logged

ODD = [
    "",
    " 1.5",
    '"NAN"',
    "-INF",
    "-7999",
    "1e3",
    "1.234",
    "12,5",
    "ERR",
    "0x10",
    " ",
    "+.5",
    "5-",
]


def read(path, decimal, size):
    warnings, found = [], []
    with TextFile(path, Conventions(decimal), Remarks(path, warnings.append)) as file:
        for blocks, _ in file.pieces(file.start(finished=True), finished=True, size=size):
            for block in blocks:
                values = np.nan_to_num(block.numbers(range(1, 8)), nan=-1).tolist()
                found += zip(block.lines.tolist(), values, block.texts(0), strict=True)
    return found, sorted(warnings)


@pytest.mark.parametrize("seed", range(8))
def test_pieces_read_ahead_as_numbers_are_those_read_by_line(tmp_path, monkeypatch, seed):
    random, decimal = Random(seed), ".,"[seed % 2]
    table = [[cell.replace(".", decimal) for cell in row] for row in logged() * 4]
    for odd in ODD:
        random.choice(table)[random.randrange(1, 8)] = odd
    # A header of another width makes the guess for the piece ahead wrong.
    wider = text([[*row, "7"] for row in table[80:]], [*NAMES, "extra"], ";")
    (path := tmp_path / "log.csv").write_text(text(table[:80], separator=";") + wider)

    fast = read(path, decimal, 500)
    monkeypatch.setattr(rows.RowSplitter, "shape", None)
    assert fast == read(path, decimal, 1 << 20)
    assert len(fast[0]) == len(table)


@pytest.mark.parametrize("decimal", [".", ",", None])
def test_simple_numbers_mean_what_the_full_rules_say(monkeypatch, decimal):
    random = Random(1)
    texts = ["".join(random.choices("-.0123", k=random.randint(1, 7))) for _ in range(3_000)]
    quick = [repr(cells.parse_number(one, decimal)) for one in texts]
    monkeypatch.setattr(cells, "_SIMPLE", re.compile("(?!)"))
    assert quick == [repr(cells.parse_number(one, decimal)) for one in texts]


def test_a_gzip_file_read_from_a_bookmark_is_what_was_packed(tmp_path):
    random = Random(3)
    members = [random.randbytes(90_000), b"", b"7" * 300_000, text().encode()]
    content, path = b"".join(members), tmp_path / "log.gz"
    path.write_bytes(b"".join(map(gzip.compress, members)) + bytes(2_000))
    for offset in [*range(0, len(content), 30_000), *random.sample(range(len(content)), 20)]:
        with path.open("rb") as file:
            unpacker = Unpacker(path, file)
            unpacker.seek(offset)
            assert unpacker.read(70_001) == content[offset : offset + 70_001]
            assert not unpacker.cut_short


def test_reading_on_in_a_gzip_file_leaves_its_top_alone(tmp_path):
    (path := tmp_path / "log.gz").write_bytes(gzip.compress(Random(3).randbytes(10**6)))
    with path.open("rb") as file:
        Unpacker(path, file).seek(800_000)
        places, seek = [], file.seek
        file.seek = lambda place: places.append(place) or seek(place)
        Unpacker(path, file).seek(900_000)
    assert min(places) > 700_000


def test_a_narrow_file_under_a_wide_surrogate_comes_in_short_batches(tmp_path):
    (path := tmp_path / "log.csv").write_text(text(logged()[:1] * 5_000))
    gauges = [f"S{number}" for number in range(MAX_GAUGES)]
    lengths = list(map(len, read_readings([path], GateSettings(), gauges, warn=ignore)))
    assert sum(lengths) == 5_000 and max(lengths) < 2_500
