"""Work as plain values, where it runs, and how its results are written."""
