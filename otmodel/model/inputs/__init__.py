"""Reading what users pass: its numbers, its labels, and what floats lose of it."""
