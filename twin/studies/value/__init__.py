"""Whether monitoring pays: repair decisions with and without it."""
