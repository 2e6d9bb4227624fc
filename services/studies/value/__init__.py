"""`gatetwin study value`: its job, summary and picture."""
