"""What the final prices say about the choices not taken and the limits that bind."""
