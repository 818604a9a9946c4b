"""Battery physics as pure functions and small records."""
