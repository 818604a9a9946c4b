"""Arguments and display; no logic."""
