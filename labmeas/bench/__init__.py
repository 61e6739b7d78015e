"""Two generators, an analyzer and their paths as one bench. It owns safety."""
