"""Branch and bound over sites and strategies."""
