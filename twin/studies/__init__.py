"""Offline engineering studies, on the twin's own parts."""
