"""Site, size and choose grid batteries with their ageing counted."""
