"""What every solver shares: the loop, its limits, scaling and prechecks."""
