"""Many readings of one gate, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schemas.messages import LOAD_NAMES, Reading
from twin.arrays import Flags, Floats, Ints
from twin.times import from_ms, to_ms


@dataclass(frozen=True)
class Readings:
    """Rows in the order of their arrival. NaN stands for a missing value."""

    time_ms: Ints  # (rows,)
    loads: Floats  # (rows, 4), in the order of LOAD_NAMES
    strain_ue: Floats  # (rows, gauges)
    gauges: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.time_ms)

    def __getitem__(self, rows: slice | Ints | Flags) -> "Readings":
        return Readings(self.time_ms[rows], self.loads[rows], self.strain_ue[rows], self.gauges)

    def with_gauges(self, gauges: tuple[str, ...]) -> "Readings":
        """The same rows with these gauges as columns; those that are absent are missing."""
        if gauges == self.gauges:
            return self
        column_of = {name: column for column, name in enumerate(self.gauges)}
        strain_ue = np.full((len(self), len(gauges)), np.nan)
        for column, name in enumerate(gauges):
            if name in column_of:
                strain_ue[:, column] = self.strain_ue[:, column_of[name]]
        return Readings(self.time_ms, self.loads, strain_ue, gauges)

    @classmethod
    def concatenate(cls, parts: Sequence["Readings"]) -> "Readings":
        """Joins one or more batches, under the gauges of the first."""
        gauges = parts[0].gauges
        return cls(
            np.concatenate([part.time_ms for part in parts]),
            np.concatenate([part.loads for part in parts]),
            np.concatenate([part.with_gauges(gauges).strain_ue for part in parts]),
            gauges,
        )

    @classmethod
    def from_messages(cls, messages: Sequence[Reading]) -> "Readings":
        gauges = tuple(dict.fromkeys(name for message in messages for name in message.strain))
        loads = [[getattr(message, name) for name in LOAD_NAMES] for message in messages]
        strain_ue = [[message.strain.get(name) for name in gauges] for message in messages]
        return cls(
            np.array([to_ms(message.time) for message in messages], dtype=np.int64),
            np.array(loads, dtype=np.float64).reshape(len(messages), len(LOAD_NAMES)),
            np.array(strain_ue, dtype=np.float64).reshape(len(messages), len(gauges)),
            gauges,
        )

    def to_messages(self, gate: str) -> list[Reading]:
        return [
            Reading(
                gate=gate,
                time=from_ms(time_ms),
                upstream_m=loads[0],
                downstream_m=loads[1],
                air_c=loads[2],
                water_c=loads[3],
                strain=dict(zip(self.gauges, strain_ue, strict=True)),
            )
            for time_ms, loads, strain_ue in zip(
                self.time_ms.tolist(), _nullable(self.loads), _nullable(self.strain_ue), strict=True
            )
        ]


def _nullable(values: Floats) -> list[list[float | None]]:
    cells = values.astype(object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()
