"""A fast stand-in for a gate's finite-element model: SVD and Kriging on a table of runs."""
