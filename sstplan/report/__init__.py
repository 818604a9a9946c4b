"""Results as records, tables and files."""
