"""A table of finite-element runs."""

from dataclasses import dataclass

from twin.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Runs:
    """What the gauges read in each run, for its gap and loads."""

    gap_cm: Floats  # (runs,)
    loads: Floats  # (runs, 4), in the order of LOAD_NAMES
    strain_ue: Floats  # (runs, gauges)
    gauges: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.gap_cm)

    def __getitem__(self, rows: slice | Ints | Flags) -> "Runs":
        return Runs(self.gap_cm[rows], self.loads[rows], self.strain_ue[rows], self.gauges)
