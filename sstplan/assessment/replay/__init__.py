"""Running a fixed plan through every day of its life, with the wear of what it really does."""
