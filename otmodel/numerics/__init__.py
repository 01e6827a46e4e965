"""Arrays, pairs, trees, roots and the machine's resources: nothing about transport."""
