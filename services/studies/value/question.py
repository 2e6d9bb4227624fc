"""The gate, wear and costs that `study value` and `study gauges` are asked about."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from schemas.errors import InputError
from schemas.settings import GateSettings
from schemas.studies.value import Assumptions
from services.planning import checks
from services.settings import gate_settings, load_settings
from services.settings.convert import suggestion
from services.surrogates import load_surrogate
from twin.ratings import RatingScale, scale_of
from twin.studies.value.appraisal import Gate
from twin.studies.value.reliability import Costs
from twin.studies.value.sensing import Sensing, usual_lockage
from twin.studies.value.wear import BlockWear, RangedWear, RatedWear
from twin.surrogate.model import Surrogate
from twin.times import YEAR_MS, to_ms

Warn = Callable[[str], None]
# Begins a step of the work, and gives back what takes the share of it that is done.
Stage = Callable[[str], Callable[[float], None]]

# The surrogate carries a curve this far beyond its runs.
_REACH = 1.03
_MOST_MISFIT = 0.02


@dataclass(frozen=True)
class Options:
    config: Path | None = None
    gate: str | None = None
    surrogate: Path | None = None
    age: int | None = None
    b_ratio: float | None = None
    life: tuple[float, float] | None = None
    inspect_every: int | None = None
    model_error: float = 0.1
    cost_ratio: float | None = None
    repair_cost: float | None = None
    daily_loss: float | None = None
    closure_days: float | None = None
    planned_closure_days: float | None = None
    discount_rate: float = 0.02
    lives: int = 10_000
    seed: int = 0


@dataclass(frozen=True)
class Question:
    gate: Gate
    gauges: tuple[str, ...]
    assumptions: Assumptions

    def numbers(self, option: str, names: Sequence[str]) -> list[int]:
        """Of the gauges named, once each. One value may hold several, between commas."""
        numbers = []
        for given in names:
            for name in [given] if given in self.gauges else map(str.strip, given.split(",")):
                if name not in self.gauges:
                    raise InputError(
                        f"{option} {name!r}: the surrogate has no such gauge. "
                        f"{suggestion(name, list(self.gauges))}"
                        "`gatetwin surrogate show` lists its gauges."
                    )
                numbers.append(self.gauges.index(name))
        return sorted(set(numbers))


def ask(options: Options, warn: Warn) -> Question:
    checks.within("--model-error", options.model_error, 0, 1, "a share from 0 to 1, such as 0.1")
    yearly = "a share from 0.002 to 0.2, such as 0.02 for 2% a year"
    checks.within("--discount-rate", options.discount_rate, 0.002, 0.2, yearly)
    settings = _settings(options)
    scale, (costs, money) = scale_of(settings), _costs(options, settings)
    wear = _wear(options, settings, scale, warn)
    surrogate = load_surrogate(settings.surrogate)
    _warn_of_reach(surrogate, settings, scale, warn)
    sensing = Sensing.of(surrogate, settings, options.model_error)
    age_years = _age_years(settings) if options.age is None else options.age
    return Question(
        Gate(wear, age_years, costs, sensing, scale.limits_cm, options.inspect_every),
        surrogate.gauges,
        Assumptions(
            gate=options.gate,
            surrogate=settings.surrogate,
            money=money,
            repair_cost=costs.repair,
            failure_cost=costs.failure,
            discount_rate=costs.discount_rate,
            age_years=age_years,
            life_years=options.life,
            # A matrix that is taken as it stands has no B ratio left to doubt.
            b_ratio=options.b_ratio if scale.uninspected or options.life else 1.0,
            failure_gap_cm=scale.failure_gap_cm,
            inspection_years=options.inspect_every,
            noise_ue=settings.noise_ue,
            zeroed=settings.zeroed,
            gain_error=sensing.gain_error,
            model_error=options.model_error,
            lives=options.lives,
            seed=options.seed,
        ),
    )


def _settings(options: Options) -> GateSettings:
    if options.config is None and options.gate is not None:
        raise InputError(f"--gate {options.gate}: add --config with the settings that hold it.")
    settings = GateSettings()
    if options.config is not None:
        if options.gate is None:
            raise InputError(f"--config {options.config}: add --gate with the name of a gate.")
        settings = gate_settings(load_settings(options.config), options.gate)
    if options.surrogate is None:
        return settings
    return replace(settings, surrogate=str(options.surrogate))


def _costs(options: Options, settings: GateSettings) -> tuple[Costs, bool]:
    """Also whether they are in money."""
    checks.check_cost_ratio(options.cost_ratio)
    priced = checks.costs_from(
        options.repair_cost, options.daily_loss, options.closure_days, options.planned_closure_days
    )
    if priced is not None:
        given = {"--cost-ratio": options.cost_ratio}
        checks.refuse_given(given, "the costs give it already. Keep one.")
    elif options.cost_ratio is None:
        priced = settings.costs
    if priced is None:
        return Costs(1.0, options.cost_ratio or settings.cost_ratio, options.discount_rate), False
    return Costs(priced.planned, priced.unplanned, options.discount_rate), True


def _wear(options: Options, settings: GateSettings, scale: RatingScale, warn: Warn) -> BlockWear:
    b_ratio = {"--b-ratio": options.b_ratio}
    if options.life is not None:
        checks.refuse_given(b_ratio, "this is for the rating chain, which --life replaces.")
        shortest, longest = options.life
        if not 2 <= shortest <= longest <= 300:
            raise InputError(
                f"--life {shortest:g} {longest:g}: give the shortest and then the longest life, "
                "from 2 to 300 years."
            )
        return RangedWear(shortest, longest, scale.failure_gap_cm)
    checks.within("--b-ratio", options.b_ratio, 0, 1, "a share from 0 to 1")
    if scale.uninspected is None:
        cause = f"the `transition` of gate {options.gate} is taken as it stands. Leave it out."
        checks.refuse_given(b_ratio, cause)
    if settings.growth is not None:
        warn(
            f"the `growth` of gate {options.gate} is not used: its lives come from its ratings, as "
            "in `gatetwin plan`. To set their length, give --life."
        )
    wear = RatedWear(scale, options.b_ratio)
    if (misfit := wear.misfit()) > _MOST_MISFIT:
        warn(
            "no wear in continuous time has this yearly matrix of ratings. The share of simulated "
            f"blocks that have failed is up to {100 * misfit:.0f} points off, and the result is "
            "rough. A B ratio near 0 does this. To set the lives yourself, give --life."
        )
    return wear


def _age_years(settings: GateSettings) -> int:
    if settings.installed is None:
        return 0
    return max(math.floor((to_ms(datetime.now(UTC)) - to_ms(settings.installed)) / YEAR_MS), 0)


def _warn_of_reach(
    surrogate: Surrogate, settings: GateSettings, scale: RatingScale, warn: Warn
) -> None:
    shortest_cm, longest_cm = surrogate.gap_range_cm
    slack_cm = (_REACH - 1) * (longest_cm - shortest_cm)
    if shortest_cm > slack_cm or longest_cm + slack_cm < scale.failure_gap_cm:
        warn(
            f"the surrogate's runs have gaps of {shortest_cm:.0f} to {longest_cm:.0f} cm, and the "
            f"study needs 0 to {scale.failure_gap_cm:.0f} cm. Beyond the runs the gauges are taken "
            "to see nothing, so the result is not to be trusted. Add runs there."
        )
    for loads in usual_lockage(surrogate, settings.zeroed):
        for sentence in surrogate.outside(loads)[:1]:
            warn(f"in the lockage that is simulated, {sentence} Add runs at rest and at full head.")
