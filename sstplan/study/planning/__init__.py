"""The planning study: its keys, and loading it into a frozen, validated `Study`."""
