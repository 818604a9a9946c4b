"""Reading time series, and reducing them to representative days."""
