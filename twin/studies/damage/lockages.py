"""A gate's last lockages, found as the twin finds them."""

from collections import deque
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from schemas.state.diagnosis import Window
from twin.arrays import Floats
from twin.diagnosis.gauges import new_health, own_faults, usual_noise_ue
from twin.diagnosis.lockages import Lockage, find_lockages
from twin.diagnosis.observation import Observation, observe
from twin.diagnosis.ordering import admit_record
from twin.diagnosis.response import LEVEL_ERROR_M
from twin.readings import Readings
from twin.studies.damage.data import Loading, Strains

# Gauges differ in their noise, so however many readings there are, they fix it only to a tenth.
_MOST_FREEDOM = 50


def last_lockages(
    batches: Iterable[Readings],
    full_head_m: float,
    zeroed: bool,
    count: int,
    before_ms: float,
    installed: date | None,
) -> list[Lockage]:
    """Reads to the end, since a reading dated after `before_ms` may prove to be misdated."""
    window, kept = Window(), deque[Lockage](maxlen=count)
    for admission in admit_record(batches, installed):
        window, found = find_lockages(window, admission.readings, full_head_m, zeroed)
        kept.extend(one for one in found if isinstance(one, Lockage) and one.time_ms < before_ms)
        if admission.turned_back is not None:
            # What was dated ahead of a clock that has been turned back is not the latest.
            window = Window()
            while kept and kept[-1].time_ms >= admission.turned_back[0]:
                kept.pop()
    return list(kept)


def strains_of(
    lockages: Sequence[Lockage],
    gauges: tuple[str, ...],
    full_head_m: float,
    noise_ue: float,
    gain_error: float,
) -> tuple[Strains, dict[str, str]]:
    """Also what is wrong with each gauge that gave no strain. A temperature may be NaN."""
    seen = [observe(lockage, full_head_m, noise_ue) for lockage in lockages]
    strain_ue = np.array([one.strain_ue for one in seen])
    faults: dict[int, str] = {}
    for row, one in zip(strain_ue, seen, strict=True):
        own = own_faults(new_health(gauges), one, usual_noise_ue(one, noise_ue))
        row[list(own)] = np.nan
        faults |= own
    is_read = np.isfinite(strain_ue)
    freedom = np.array([one.scatter_freedom for one in seen]) * is_read
    squares_ue2 = np.array([one.scatter_ue for one in seen]) ** 2 * freedom
    scatter_ue = float(np.sqrt(squares_ue2.sum() / max(freedom.sum(), 1)))
    strains = Strains(
        loading=_loading(seen),
        gauges=gauges,
        strain_ue=strain_ue,
        noise_share=np.array([one.noise_share for one in seen]),
        noise_ue=noise_ue,
        gain_error=gain_error,
        level_error_m=LEVEL_ERROR_M,
        scatter_ue=scatter_ue,
        scatter_freedom=min(int(freedom.sum()), _MOST_FREEDOM) if scatter_ue else 0,
    )
    return strains, {gauges[at]: fault for at, fault in faults.items() if not is_read[:, at].any()}


def _loading(seen: Sequence[Observation]) -> Loading:
    loaded: Floats = np.array([one.loads for one in seen])
    if seen[0].idle_loads is None:
        return Loading(loaded, None)
    # A temperature known at one end of a lockage serves for the other.
    idle = np.array([one.idle_loads for one in seen])
    return Loading(np.where(np.isnan(loaded), idle, loaded), np.where(np.isnan(idle), loaded, idle))
