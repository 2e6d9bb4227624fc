"""Deciding when to call for attention."""
