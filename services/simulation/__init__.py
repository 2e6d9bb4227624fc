"""Writes and sends what simulated gates read."""
