"""Simulated gates: readings for any span of time, with the true gap beside them."""
