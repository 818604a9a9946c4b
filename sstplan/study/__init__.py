"""The study file's schema, and loading it into a frozen, validated Study."""
