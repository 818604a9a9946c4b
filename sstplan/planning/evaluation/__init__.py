"""Running a given plan, or none, on every day of every year, a part at a time, and bounding all other plans."""
