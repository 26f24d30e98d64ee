"""Likelihood, derivatives, optimiser and quadrature. It sees arrays only, and names no curve or family."""
