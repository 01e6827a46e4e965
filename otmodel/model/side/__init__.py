"""Side terms: the user's own constraints and penalties, H(A·T − r)."""
