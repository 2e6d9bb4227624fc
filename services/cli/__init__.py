"""The `gatetwin` command."""
