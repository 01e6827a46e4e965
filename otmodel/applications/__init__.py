"""Two uses of a plan: colour transfer (`colors`) and domain adaptation (`adaptation`)."""
