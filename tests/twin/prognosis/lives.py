"""Beliefs about a gap, and lives drawn from the rating chain."""

import numpy as np
from scipy.special import ndtr

from schemas.settings import GateSettings
from twin.distribution import GapDistribution
from twin.prognosis.outlook import start_outlook, update_outlook
from twin.times import MINUTE_MS, YEAR_MS

LOCKAGE_MS = 90 * MINUTE_MS
MONTH_MS = YEAR_MS // 12
EDGES_CM = np.arange(451.0)
# The middle of each rating's band.
MIDDLES_CM = (38, 114, 190, 267, 343, 415)


def belief(gap_cm, error_cm=3.0):
    probability = np.diff(ndtr((EDGES_CM - gap_cm) / error_cm))
    return GapDistribution(EDGES_CM, probability / probability.sum())


def rated(*probabilities):
    """A belief with exactly these probabilities of A, B, C and so on."""
    probability = np.zeros(len(EDGES_CM) - 1)
    probability[list(MIDDLES_CM[: len(probabilities)])] = probabilities
    return GapDistribution(EDGES_CM, probability)


SURELY = [rated(*row) for row in np.eye(6)]


def follow(beliefs, step_ms, state=None, settings=None):
    """The last state, and every outlook."""
    state = state or start_outlook()
    start_ms = 0 if state.time_ms is None else state.time_ms + step_ms
    outlooks = []
    for count, gap in enumerate(beliefs):
        time_ms = start_ms + count * step_ms
        state, outlook = update_outlook(
            settings or GateSettings(prognosis="markov"), state, time_ms, None, gap
        )
        outlooks.append(outlook)
    return state, outlooks


def draw_path(rates, rating, rng):
    """The ratings that one life passes through, and the year in which it enters each."""
    ratings, years = [rating], [0.0]
    while rating < len(rates) - 1:
        exit_rate = -rates[rating, rating]
        years.append(years[-1] + rng.exponential(1 / exit_rate))
        moves = np.cumsum(np.maximum(rates[rating], 0))
        rating = int(np.searchsorted(moves, rng.uniform() * moves[-1], side="right"))
        ratings.append(rating)
    return np.array(ratings), np.array(years)
