"""Finds each gate's latest estimate, wherever a driver of the twin has left it."""
