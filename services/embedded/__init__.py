"""The twin in one process, with SQLite."""
