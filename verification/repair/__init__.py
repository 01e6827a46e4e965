"""Mending plans and proposing witnesses. Nothing here is trusted."""
