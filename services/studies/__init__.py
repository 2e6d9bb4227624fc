"""Offline engineering studies: their files, tables and pictures."""
