"""Where tasks run: here, in processes or on a cluster."""
