"""Settings to start from, for `gatetwin init`."""
