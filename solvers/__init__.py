"""Solvers, none of them trusted, and the one driver that runs them."""
