"""Planning at many values of a study's keys."""
