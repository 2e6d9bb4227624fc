"""Which few of many positions should have a gauge."""
