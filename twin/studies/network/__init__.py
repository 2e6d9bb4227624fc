"""A second opinion on the gap: a Bayesian neural network that reads strains alone."""
