"""Sinkhorn's method, for an entropic plan that is too full to list."""
