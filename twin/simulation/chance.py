"""Random numbers that depend on what they are for, never on the order of asking."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import numpy as np

from twin.arrays import Floats, Ints

_BLOCK_ROWS = 128


@dataclass(frozen=True)
class Chance:
    seed: int
    gate: str

    def generator(self, purpose: str, number: int = 0) -> np.random.Generator:
        key = hashlib.sha256(f"{self.seed}/{self.gate}/{purpose}/{number}".encode()).digest()
        return np.random.default_rng(int.from_bytes(key[:16]))

    def rows(
        self, purpose: str, numbers: Ints, width: int, draw: Literal["random", "standard_normal"]
    ) -> Floats:
        """(numbers, width): the rows with these ascending numbers, of one endless table."""
        values = np.empty((len(numbers), width))
        blocks, firsts = np.unique(numbers // _BLOCK_ROWS, return_index=True)
        for block, first, last in zip(blocks, firsts, [*firsts[1:], None], strict=False):
            table = getattr(self.generator(purpose, block), draw)((_BLOCK_ROWS, width))
            values[first:last] = table[numbers[first:last] % _BLOCK_ROWS]
        return values
