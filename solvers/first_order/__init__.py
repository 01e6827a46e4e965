"""What the first-order solvers share. The solvers themselves are one level up, a file each."""
