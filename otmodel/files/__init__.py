"""Files: saved problems and solutions, and tables as other programs write them."""
