"""The ways round the line-by-line reader give what it gives."""

import re
from random import Random

import numpy as np
import pytest

from services.files import cells, rows
from services.files.block import Conventions, Remarks
from services.files.text import TextFile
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
