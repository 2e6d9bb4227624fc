"""Estimates of gates whose remaining life is known in closed form."""

from datetime import UTC, datetime, timedelta

from scipy.stats import weibull_min

from schemas.messages import RATINGS, Estimate, GapForecast, Spread
from twin.prognosis.forecast import FORECAST_YEARS

NOW = datetime(2030, 1, 1, tzinfo=UTC)


def life(scale_years):
    return weibull_min(4, scale=scale_years)


def estimate(gate, scale_years, wait_years, years_old=0.0, failed=0.0, **rest):
    left, gap_cm = life(scale_years), max(380.0 - 10 * scale_years, 10.0)
    levels = [max(level - failed, 0) / max(1 - failed, 1e-9) for level in (0.05, 0.5, 0.95)]
    band_cm = gap_cm + 10 * FORECAST_YEARS
    return Estimate(
        gate=gate,
        time=NOW - timedelta(days=365.25 * years_old),
        gap_cm=Spread(gap_cm, gap_cm - 5, gap_cm, gap_cm + 5),
        b_ratio=Spread(0.5, 0.05, 0.5, 0.95),
        rul_years=Spread((1 - failed) * float(left.mean()), *left.ppf(levels).tolist()),
        rating=dict.fromkeys(RATINGS, 0.0) | {"D": 1 - failed, "CF": failed},
        maintain_in_years=wait_years,
        forecast=GapForecast(
            years=FORECAST_YEARS.tolist(),
            p05_cm=(band_cm - 5).tolist(),
            p50_cm=band_cm.tolist(),
            p95_cm=(band_cm + 5).tolist(),
            failure_probability=(failed + (1 - failed) * left.cdf(FORECAST_YEARS)).tolist(),
        ),
        **rest,
    )
