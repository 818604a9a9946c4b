"""The built-in interior-point method, for programs that run through time. It knows nothing of batteries."""
