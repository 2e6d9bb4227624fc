"""Trains surrogates from files, and reports on them."""
