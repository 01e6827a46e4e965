"""The six first-order solvers, a file each, and what they share."""
