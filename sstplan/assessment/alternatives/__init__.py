"""A plan set beside others: other treatments of ageing, each technology alone, a user's proposal."""
