"""Numbers as people read them."""

import math


def amount(value: float) -> str:
    """Three figures for a ratio, and whole units for money."""
    if value == 0:
        return "0"
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 4)
    return f"{round(value, decimals) or 0.0:,.{decimals}f}"


def chance(probability: float) -> str:
    """Never 0% or 100%: the twin is not that sure."""
    if probability > 0.99:
        return ">99%"
    return "<1%" if probability < 0.01 else f"{probability:.0%}"


def years(value: float) -> str:
    return f"{value:.1f}" if value < 9.95 else f"{value:,.0f}"


def count(number: float, noun: str) -> str:
    return f"{number:,g} {noun}{'s' * (number != 1)}"


def span(days: float) -> str:
    return count(round(days), "day") if days < 730 else f"{years(days / 365.25)} years"
