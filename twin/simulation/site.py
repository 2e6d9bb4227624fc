"""The river and the weather at a lock, as smooth functions of time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from twin.arrays import Floats, Ints
from twin.simulation.chance import Chance
from twin.times import DAY_MS, YEAR_MS

# Weather is a sum of waves whose periods share no multiple, so that it never repeats.
_WEATHER_DAYS = np.array([4.3, 9.7, 23.9, 61.3])
# When each peaks, as a share of the year or of the day in UTC.
_FLOOD, _WARMEST_AIR, _WARMEST_WATER, _AFTERNOON = 0.2, 0.55, 0.6, 0.85


@dataclass(frozen=True)
class Site:
    """The chamber is upstream of a lower gate, and downstream of an upper one."""

    side: Literal["lower", "upper"] = "lower"
    pool_m: float = 13.8
    tailwater_m: float = 4.6
    mean_c: float = 14.0
    # Half the difference between summer and winter, in the air.
    season_c: float = 12.0

    def loads(self, time_ms: Ints, head_share: Floats, chance: Chance) -> Floats:
        """(rows, 4), with that share of the lock's whole lift standing against the gate."""
        days = time_ms / DAY_MS
        phases = chance.generator("weather").uniform(0, 2 * np.pi, (2, 1, len(_WEATHER_DAYS)))
        rain, warmth = np.sin(2 * np.pi * days[:, None] / _WEATHER_DAYS + phases).mean(axis=2)

        def season(peak: float) -> Floats:
            return np.cos(2 * np.pi * (time_ms / YEAR_MS - peak))

        # The dam holds the pool, so a flood shows mostly in the tailwater.
        flood = 0.55 * season(_FLOOD) + 0.75 * rain
        pool_m, tailwater_m = self.pool_m + 0.4 * flood, self.tailwater_m + flood
        head_m = head_share * (pool_m - tailwater_m)
        downstream_m = tailwater_m if self.side == "lower" else pool_m - head_m

        daytime = np.cos(2 * np.pi * (days - _AFTERNOON))
        air_c = self.mean_c + self.season_c * season(_WARMEST_AIR) + 8 * warmth + 4 * daytime
        water_c = self.mean_c + 1 + 0.9 * self.season_c * season(_WARMEST_WATER) + warmth
        return np.column_stack([downstream_m + head_m, downstream_m, air_c, water_c.clip(0.1)])
