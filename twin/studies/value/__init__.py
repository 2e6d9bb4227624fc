"""Whether monitoring pays: repair decisions with and without it, and the choice of gauges."""
