"""One small adapter per solver, with one typed outcome."""
