"""Builds a gate's twin from its settings."""

from schemas.settings import GateSettings
from services.surrogates import load_surrogate
from twin.step import Twin


def load_twin(gate: str, settings: GateSettings) -> Twin:
    return Twin(gate, settings, load_surrogate(settings.surrogate))
