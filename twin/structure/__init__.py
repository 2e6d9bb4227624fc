"""A finite-element model of one leaf of a miter gate, with a gap at its quoin."""
