"""When to repair."""
