"""Condition ratings: bands of the gap, and the Markov chain that inspections suggest for them."""

from twin.ratings.scale import CORPS, FAILURE_GAP_CM, RatingScale, scale_of

__all__ = ["CORPS", "FAILURE_GAP_CM", "RatingScale", "scale_of"]
