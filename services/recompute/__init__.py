"""`gatetwin recompute`: a gate's history again, under its present surrogate and settings."""
