"""What a replay remembers for its summary and picture: a few numbers per estimate."""

import re
from array import array
from collections import Counter

import numpy as np
from msgspec.structs import asdict, astuple

from schemas.messages import AlertChange, Estimate
from schemas.state.gate import GateState
from twin.arrays import Floats
from twin.step import Step
from twin.times import to_ms


class Record:
    def __init__(self, state: GateState) -> None:
        self.state = state
        self.latest: Estimate | None = None
        self.estimate_count = 0
        self.alerts: list[AlertChange] = []
        self._numbers = array("d")
        self._caveat_counts: Counter[str] = Counter()
        self._caveat_examples: dict[str, str] = {}

    def add(self, step: Step) -> None:
        self.state = step.state
        self.alerts += step.alerts
        for estimate in step.estimates:
            self.latest = estimate
            self.estimate_count += 1
            self._numbers.extend(
                (to_ms(estimate.time), *astuple(estimate.gap_cm), *astuple(estimate.rul_years))
            )
            for caveat in estimate.caveats:
                # Caveats that differ only in their figures are one kind.
                kind = re.sub(r"[-\d.]+", "", caveat)
                self._caveat_counts[kind] += 1
                self._caveat_examples.setdefault(kind, f"{estimate.time:%Y-%m-%d}: {caveat}")

    def history(self) -> tuple[Floats, Floats, Floats]:
        """Times in ms, then gap and remaining life as columns of mean, p05, p50 and p95."""
        table = np.array(self._numbers).reshape(-1, 9)
        return table[:, 0], table[:, 1:5], table[:, 5:]

    def warnings(self) -> list[str]:
        warnings = [
            f"{count:,} estimate(s) have a caveat, first on {self._caveat_examples[kind]}"
            for kind, count in self._caveat_counts.items()
        ]
        counts = asdict(self.state.counts)
        if sum(counts.values()) > counts["used"]:
            warnings.append(f"Not every reading was used: {self.tally()}.")
        if self.latest is None and self.state.notice is None and counts["used"]:
            warnings.append(
                "No lockage was found, so there is no estimate. The head has to rise above a "
                "quarter of the surrogate's full head. Check the levels with `gatetwin describe`."
            )
        return warnings

    def tally(self) -> str:
        words = {"unusable": "without water levels", "held": "dated far ahead and unconfirmed"}
        return ", ".join(
            f"{count:,} {words.get(name, name)}"
            for name, count in asdict(self.state.counts).items()
            if count or name == "used"
        )
