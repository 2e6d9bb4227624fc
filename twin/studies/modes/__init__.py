"""Natural frequencies, damping and mode shapes from a vibration record alone."""
