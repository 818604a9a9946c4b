"""From a finished search to a checked `Plan`, with its money, warnings and tables."""
