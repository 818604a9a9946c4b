"""What any unit could earn at a subproblem's prices, and the lower bound that follows."""
