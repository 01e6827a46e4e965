"""Costs as objects that answer questions, so that a matrix need never be stored."""
