"""`gatetwin study gauges`: its job, summary and picture."""
