"""The primal, dual and semi-dual of a problem, as text, LaTeX, cvxpy and NumPy."""
