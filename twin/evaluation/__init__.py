"""Scores any model's estimates against a known truth."""
