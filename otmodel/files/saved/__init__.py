"""Our own format, for problems and solutions."""
