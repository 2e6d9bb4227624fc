"""Faults of the record itself: rows that are lost, repeated, late or wrongly dated."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from twin.arrays import Ints
from twin.simulation.chance import Chance
from twin.simulation.faults import Fault
from twin.simulation.schedule import Timetable
from twin.times import DAY_MS, SECOND_MS, to_ms

_WRONG_DAY_MS = to_ms(date(2090, 1, 1))


def arrivals(
    timetable: Timetable, faults: Sequence[Fault], chance: Chance, start_ms: int, end_ms: int
) -> tuple[Ints, Ints]:
    """When each row that arrives in a span was measured, and its time stamp, as they arrive."""

    def of_kind(kind: str) -> list[Fault]:
        return [fault for fault in faults if fault.kind == kind]

    def scan_hit_by(fault: Fault) -> int:
        return timetable.first_scan_ms(fault.began_ms(start_ms))

    delays_ms = {
        scan_hit_by(fault): round(fault.amount * SECOND_MS) for fault in of_kind("late-reading")
    }
    late_ms = [scan for scan, delay in delays_ms.items() if start_ms <= scan + delay < end_ms]
    on_time_ms = np.setdiff1d(timetable.scans_ms(start_ms, end_ms), list(delays_ms))
    measured_ms = np.union1d(on_time_ms, np.array(late_ms, dtype=np.int64))
    for fault in of_kind("outage"):
        measured_ms = measured_ms[~fault.active(measured_ms)]
    for fault in of_kind("repeated-rows"):
        draws = chance.rows("repeats", measured_ms // SECOND_MS, 1, "random")[:, 0]
        measured_ms = measured_ms.repeat(1 + (fault.active(measured_ms) & (draws < fault.amount)))

    arrived_ms = measured_ms.copy()
    for scan_ms in late_ms:
        arrived_ms[measured_ms == scan_ms] += delays_ms[scan_ms]
    measured_ms = measured_ms[np.argsort(arrived_ms, kind="stable")]

    stamps_ms = measured_ms.copy()
    for fault in of_kind("clock-back"):
        stamps_ms[fault.active(measured_ms)] -= round(fault.amount * SECOND_MS)
    for fault in of_kind("misdated"):
        scan_ms = scan_hit_by(fault)
        stamps_ms[measured_ms == scan_ms] = _WRONG_DAY_MS + scan_ms % DAY_MS
    return measured_ms, stamps_ms
