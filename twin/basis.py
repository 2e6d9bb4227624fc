"""The fingerprint of a twin. Paths, and settings that only drivers use, have no part in it."""

from weakref import WeakKeyDictionary
from zlib import crc32

import msgspec
from msgspec.structs import fields

from schemas.settings import GateSettings
from schemas.state.basis import Basis
from twin.prognosis.markov import new_life_years
from twin.ratings import RatingScale
from twin.surrogate.model import Surrogate

_SURROGATE_DIGESTS: WeakKeyDictionary[Surrogate, int] = WeakKeyDictionary()


def basis_of(
    settings: GateSettings,
    surrogate: Surrogate,
    scale: RatingScale,
    *,
    gain_error: float,
    installed_ms: int | None,
    longest_gap_cm: float,
) -> Basis:
    return Basis(
        surrogate=_surrogate_digest(surrogate),
        columns=_digest({name: one for name, one in settings.columns.items() if name != "time"}),
        zeroed=settings.zeroed,
        noise_ue=settings.noise_ue,
        gain_error=gain_error,
        installed_ms=installed_ms,
        ratings=_digest([scale.limits_cm, scale.counts, scale.uninspected]),
        failure_gap_cm=scale.failure_gap_cm,
        longest_gap_cm=longest_gap_cm,
        # Rounded, since workers on different processors must agree on it.
        usual_cm_per_year=float(f"{scale.failure_gap_cm / new_life_years(scale):.4g}"),
        growth=_digest(settings.growth),
        forecast=_digest(
            [settings.prognosis, settings.maintenance_rule, settings.cost_ratio, settings.gamma]
        ),
        alerts=_digest(settings.alerts),
    )


def _surrogate_digest(surrogate: Surrogate) -> int:
    if surrogate not in _SURROGATE_DIGESTS:
        digest = _digest(surrogate.gauges)
        for _, array in sorted(vars(surrogate.fit).items()):
            digest = crc32(array.astype("<f8").tobytes(), digest)
        _SURROGATE_DIGESTS[surrogate] = digest
    return _SURROGATE_DIGESTS[surrogate]


def _digest(value: object) -> int:
    return crc32(msgspec.json.encode(_as_set(value), order="sorted"))


def _as_set(value: object) -> object:
    """Without defaults, so that a setting added by a later version is no change."""
    if isinstance(value, msgspec.Struct):
        return {
            field.name: _as_set(own)
            for field in fields(value)
            if (own := getattr(value, field.name)) != field.default and own not in ([], {})
        }
    if isinstance(value, dict):
        return {name: _as_set(one) for name, one in value.items()}
    if isinstance(value, list | tuple):
        return [_as_set(one) for one in value]
    return float(value) if type(value) is int else value
