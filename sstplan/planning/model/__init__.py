"""What is to be decided: the power system, a unit's equations, the candidates, and the rules on their sizes."""
