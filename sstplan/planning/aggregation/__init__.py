"""Making time shorter for the search: a sample of the days, years in stages, and wear counted on those."""
