"""From the tables to jobs: one for each model and cutoff."""
