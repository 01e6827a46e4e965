"""All that a certificate trusts. It checks what it is given, and searches for nothing."""
