"""How well `ratings fit` recovers a known chain from simulated inspections.

python -m benchmarks.ratings [TABLES]
"""

import sys
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm

from twin.arrays import Floats
from twin.ratings.fit import PanelFit, fit_panel
from twin.ratings.panel import Assumptions, Histories, continues

RATES = np.array(
    [
        [-0.22, 0.20, 0.02, 0.00, 0.00, 0.00],
        [0.00, -0.12, 0.10, 0.02, 0.00, 0.00],
        [0.00, 0.00, -0.14, 0.12, 0.01, 0.01],
        [0.00, 0.00, 0.00, -0.11, 0.10, 0.01],
        [0.00, 0.00, 0.00, 0.00, -0.15, 0.15],
        [0.00, 0.00, 0.00, 0.00, 0.00, 0.00],
    ]
)


@dataclass(frozen=True)
class Survey:
    """Assets that are new at their first visit, and are visited every 1 to 5 years."""

    assets: int = 1_500
    visits: int = 8
    rates: Floats = field(default_factory=RATES.copy)
    # The chance of being one rating off, to each side.
    slip: float = 0.0
    # The chance that an asset found in the worse half of the scale is renewed on the spot.
    renewal: float = 0.0
    # Renewals that nobody records, of any asset at any time.
    renewals_per_year: float = 0.0
    exact_failures: bool = False
    # Visits fall on whole years, and `rates` are the chances of one step in a year.
    yearly: bool = False

    @property
    def one_year(self) -> Floats:
        return np.eye(len(self.rates)) + self.rates if self.yearly else expm(self.rates)

    def histories(self, seed: int) -> Histories:
        random = np.random.default_rng(seed)
        rows = [(asset, *row) for asset in range(self.assets) for row in self._visits(random)]
        asset, years, rating = map(np.array, zip(*rows, strict=True))
        return Histories(asset, years, rating, np.zeros(len(rows), dtype=bool))

    def _visits(self, random: np.random.Generator) -> list[tuple[float, int]]:
        """Moves are drawn one by one, so that nothing here shares code with the fit."""
        worst = len(self.rates) - 1
        now, true, rows = 0.0, 0, [(0.0, 0)]
        intervals = (random.integers if self.yearly else random.uniform)(
            1, 5 + self.yearly, self.visits - 1
        )
        for visit in np.cumsum(intervals).tolist():
            while leaving := self.renewals_per_year - self.rates[true, true]:
                now += random.geometric(leaving) if self.yearly else random.exponential(1 / leaving)
                if now > visit:
                    break
                chances = np.cumsum(self.rates[true].clip(0.0))
                true = int(np.searchsorted(chances, leaving * random.random())) % (worst + 1)
                if self.exact_failures and true == worst:
                    return [*rows, (now, worst)]
            now, draw = visit, random.random()
            seen = true + (draw < self.slip) - (draw > 1 - self.slip)
            rows.append((now, min(max(seen, 0), worst - self.exact_failures)))
            if 2 * true > worst and random.random() < self.renewal:
                true = 0
        return rows

    def fit(self, seed: int) -> PanelFit:
        histories, size = self.histories(seed), len(self.rates)
        assumptions = Assumptions("any", self.slip > 0, self.exact_failures, True, self.yearly)
        return fit_panel(histories, continues(histories, size, assumptions), size, assumptions)


def score(survey: Survey, tables: int) -> tuple[Floats, Floats]:
    """Each table's largest error, and how often each entry's interval holds the truth."""
    truth, fits = survey.one_year, [survey.fit(seed) for seed in range(tables)]
    free = np.triu(np.ones(truth.shape, dtype=bool))
    free[-1] = False
    errors = np.array([np.abs(fit.transition - truth).max() for fit in fits])
    return errors, np.mean([((fit.p05 <= truth) & (truth <= fit.p95))[free] for fit in fits], 0)


def main() -> None:
    tables = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    surveys = {
        "1,500 assets": Survey(),
        "150 assets": Survey(assets=150),
        "Whole years": Survey(yearly=True),
        "Exactly dated failures": Survey(exact_failures=True),
        "30% of bad ratings renewed": Survey(renewal=0.3),
        "Unrecorded renewals, 2% a year": Survey(renewals_per_year=0.02),
        "10% misclassified": Survey(slip=0.05),
    }
    print("Survey: largest error (median, worst), within 0.02, coverage (mean, worst entry)")
    for name, survey in surveys.items():
        errors, coverage = score(survey, tables)
        print(
            f"{name}: {np.median(errors):.4f}, {errors.max():.4f}, {np.mean(errors <= 0.02):.0%}, "
            f"{coverage.mean():.0%}, {coverage.min():.0%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
