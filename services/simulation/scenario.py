"""From the options of `gatetwin simulate` to simulated gates."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

from schemas.errors import InputError
from schemas.settings import GateSettings, Settings
from twin.ratings import FAILURE_GAP_CM
from twin.simulation.faults import FIELD_FAULTS, KINDS, Fault
from twin.simulation.fleet import simulated_fleet, typical_gate
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap, Growth, RandomWalk
from twin.simulation.schedule import LOCKAGE_MS, MONTHLY, Schedule
from twin.structure.reference import LONGEST_GAP_CM, reference_leaf
from twin.times import DAY_MS, from_ms, to_ms

_FAULT_FIELDS = ("start", "end", "gauge", "size", "gate")
_YEARS = (1950, 2080)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """None stands for an option that was not given."""

    end_ms: int
    seed: int
    gates: int | None
    days: float
    history: bool
    monthly: bool
    lockages_per_day: float | None
    interval_s: float
    logging: Literal["continuous", "bursts", "lone"] | None
    rests_loaded: bool
    growth: str | None
    gap_cm: float | None
    noise_ue: float | None
    zeroed: bool | None
    faults: Sequence[str]
    live: bool

    def __post_init__(self) -> None:
        for option, value, low, high in (
            ("--days", self.days, 0, 36_525),
            ("--gap", self.gap_cm, 0, LONGEST_GAP_CM),
            ("--noise", self.noise_ue, 0.01, 1000),
            ("--lockages-per-day", self.lockages_per_day, 0.001, DAY_MS / LOCKAGE_MS),
            ("--interval", self.interval_s, 0.1, 3600),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"{option} is {value:g}. Give a number from {low:g} to {high:g}.")
        if self.monthly and self.lockages_per_day is not None:
            raise InputError("--monthly means one lockage a month. Leave out --lockages-per-day.")
        if self.growth == "constant" and self.gap_cm is None:
            raise InputError("--growth constant needs the gap's length. Add --gap CM.")

    @property
    def full_from_ms(self) -> int:
        return self.end_ms - round(self.days * DAY_MS)

    def start_ms(self, gate: SimulatedGate) -> int:
        return gate.installed_ms if self.history else max(gate.installed_ms, self.full_from_ms)


def parse_time(text: str, option: str) -> int:
    """ISO 8601, in UTC unless it carries an offset."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{option}: {text!r} is not a time. Write it as 2026-03-01 or 2026-03-01T12:00:00Z."
        ) from None
    if not _YEARS[0] <= moment.year <= _YEARS[1]:
        raise InputError(f"{option}: give a time in the years {_YEARS[0]} to {_YEARS[1]}.")
    return to_ms(moment if moment.tzinfo else moment.replace(tzinfo=UTC))


def ready_made_gates(scenario: Scenario) -> list[SimulatedGate]:
    schedule = _schedule(scenario)
    zeroed = schedule.logging == "lone" if scenario.zeroed is None else scenario.zeroed
    whole_life_cm = FAILURE_GAP_CM if scenario.monthly else None
    gates = simulated_fleet(
        scenario.end_ms,
        scenario.gates or 6,
        scenario.seed,
        schedule=schedule,
        faults=() if zeroed else FIELD_FAULTS,
        growth=_growth(scenario),
        gap_cm=whole_life_cm if scenario.gap_cm is None else scenario.gap_cm,
    )
    noise_ue = scenario.noise_ue or GateSettings().noise_ue
    return _with_faults([replace(gate, noise_ue=noise_ue) for gate in gates], scenario)


def configured_gates(scenario: Scenario, settings: Settings, path: Path) -> list[SimulatedGate]:
    """One for each gate of a settings file. Nothing about them depends on today's date."""
    if scenario.gates is not None or (
        scenario.gap_cm is not None and scenario.growth != "constant"
    ):
        raise InputError(
            f"{path} sets the gates and their ages. Leave out --gates and --gap, or --config."
        )
    if not settings.gates:
        raise InputError(f"{path} has no gates. Add a [gates.NAME] table with `installed`.")
    gates = []
    for name, gate in settings.gates.items():
        place = f"{path}, [gates.{name}]"
        if gate.installed is None:
            raise InputError(f"{place}: a simulated gate needs an age. Add `installed = DATE`.")
        if to_ms(gate.installed) >= scenario.end_ms and not scenario.live:
            raise InputError(
                f"{place}: installed on {gate.installed}, after the record's end on "
                f"{from_ms(scenario.end_ms):%Y-%m-%d}. Give an earlier date, or a later --end."
            )
        _check_surrogate(gate, place)
        zeroed = gate.zeroed if scenario.zeroed is None else scenario.zeroed
        simulated = typical_gate(
            name,
            gate.installed,
            _schedule(scenario),
            seed=scenario.seed,
            faults=() if zeroed else FIELD_FAULTS,
            growth=_growth(scenario),
        )
        gates.append(replace(simulated, noise_ue=scenario.noise_ue or gate.noise_ue))
    return _with_faults(gates, scenario)


def _check_surrogate(gate: GateSettings, place: str) -> None:
    """Keeps simulated readings away from the twin of a gate that has a model of its own."""
    if gate.surrogate is None:
        return
    from services.surrogates import load_surrogate

    if not set(load_surrogate(gate.surrogate).gauges) <= set(reference_leaf().gauges):
        raise InputError(
            f"{place}: its surrogate has other gauges than the reference leaf, which is the only "
            "one simulated. Use a settings file of simulated gates, without `surrogate`."
        )


def _schedule(scenario: Scenario) -> Schedule:
    try:
        return Schedule(
            lockages_per_day=MONTHLY if scenario.monthly else scenario.lockages_per_day or 24,
            interval_s=scenario.interval_s,
            logging=scenario.logging or ("lone" if scenario.monthly else "continuous"),
            rests_loaded=scenario.rests_loaded,
            sparse_until_ms=None if scenario.monthly else scenario.full_from_ms,
        )
    except ValueError as error:
        raise InputError(f"--rests-loaded: {error}. Add --logging bursts.") from None


def _growth(scenario: Scenario) -> Growth | str | None:
    if scenario.growth == "constant":
        return ConstantGap(scenario.gap_cm or 0)
    return RandomWalk() if scenario.growth == "random-walk" else scenario.growth


def _with_faults(gates: list[SimulatedGate], scenario: Scenario) -> list[SimulatedGate]:
    asked = [(text, *_parse_fault(text, gates)) for text in scenario.faults]
    faulty = []
    for gate in gates:
        own = [entry for entry in asked if entry[2].get("gate", gate.name) == gate.name]
        added = [
            _fault(text, kind, fields, _default_spell(gate, scenario, kind, number, len(own)))
            for number, (text, kind, fields) in enumerate(own)
        ]
        for (text, *_), fault in zip(own, added, strict=True):
            _check_within_record(text, fault, gate, scenario)
        # Asking for a fault that field gauges have anyway sets its size, instead of doubling it.
        kept = [fault for fault in gate.faults if fault.kind not in {new.kind for new in added}]
        faulty.append(replace(gate, faults=(*kept, *added)))
    return faulty


def _check_within_record(text: str, fault: Fault, gate: SimulatedGate, scenario: Scenario) -> None:
    """A mistyped year must not give a sound record that passes for a faulty one."""
    first_ms = scenario.start_ms(gate)
    began_ms = fault.began_ms(gate.installed_ms)
    if began_ms >= scenario.end_ms and not scenario.live:
        cause = f"starts after the record ends, at {from_ms(scenario.end_ms):%Y-%m-%d %H:%M}"
    elif fault.end_ms is not None and fault.end_ms <= first_ms:
        cause = f"ends before {gate.name}'s record starts, at {from_ms(first_ms):%Y-%m-%d %H:%M}"
    elif began_ms < gate.installed_ms and KINDS[fault.kind].timing == "instant":
        cause = f"happens before {gate.name} is installed, on {gate.installed}"
    else:
        return
    raise InputError(f"--fault {text}: it {cause}. Give a time within the record.")


def _parse_fault(text: str, gates: list[SimulatedGate]) -> tuple[str, dict[str, str]]:
    kind, *parts = (part.strip() for part in text.split(","))
    _check_name(text, "fault", kind, KINDS)
    fields = {}
    for part in parts:
        key, _, value = (word.strip() for word in part.partition("="))
        _check_name(text, "field", key, _FAULT_FIELDS)
        if key in fields or not value:
            raise InputError(f"--fault {text}: give `{key}` once, as {key}=VALUE.")
        fields[key] = value
    for key, known in (("gate", [gate.name for gate in gates]), ("gauge", gates[0].gauges)):
        if key in fields:
            _check_name(text, key, fields[key], known)
    return kind, fields


def _check_name(text: str, what: str, name: str, known: Iterable[str]) -> None:
    if name not in known:
        nearest = get_close_matches(name, list(known), n=1)
        remedy = f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(known)}."
        raise InputError(f"--fault {text}: there is no {what} {name!r}. {remedy}")


def _default_spell(
    gate: SimulatedGate, scenario: Scenario, kind: str, number: int, count: int
) -> tuple[int, int] | None:
    """Faults take turns after the first third of the lockages, so that none hides another."""
    lockages_ms = gate.lockages_ms(scenario.start_ms(gate), scenario.end_ms)
    if scenario.live or len(lockages_ms) < 3:
        return None
    turn = 0.6 / count
    first = math.floor(len(lockages_ms) * (0.35 + turn * number))
    first = min(first, len(lockages_ms) - 2)
    end = min(first + max(1, math.floor(len(lockages_ms) * min(turn, 0.25))), len(lockages_ms) - 1)
    # A step of the clock shows only among other readings. The rest begin between lockages.
    lead_ms = 0 if kind == "clock-back" else LOCKAGE_MS // 2
    return int(lockages_ms[first]) - lead_ms, int(lockages_ms[end]) - lead_ms


def _fault(text: str, kind: str, fields: dict[str, str], spell: tuple[int, int] | None) -> Fault:
    start_ms, end_ms = (
        parse_time(fields[key], f"--fault {text}") if key in fields else None
        for key in ("start", "end")
    )
    timing = KINDS[kind].timing
    if timing != "always" and start_ms is None and end_ms is None:
        if spell is None:
            raise InputError(
                f"--fault {text}: a live or very short record leaves no default time for it. "
                f"Give one, as in {kind},start=2026-03-01T12:00Z."
            )
        start_ms, end_ms = spell[0], spell[1] if timing == "spell" else None
    try:
        size = float(fields["size"]) if "size" in fields else None
        return Fault(kind, start_ms, end_ms, fields.get("gauge"), size)
    except ValueError as error:
        raise InputError(f"--fault {text}: {error}. See `gatetwin simulate faults`.") from None
