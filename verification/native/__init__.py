"""The certificate of a small balanced problem, compiled. See `verification/stored.py`."""
