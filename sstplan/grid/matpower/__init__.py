"""MATPOWER cases: `.m` and `.mat` files become a `Case`, and a `Case` becomes a `Network`."""
