"""The alerts' records and their audit trail, in SQLite, the same in embedded and fleet mode."""
