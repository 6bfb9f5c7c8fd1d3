"""Results on the standard tasks, side by side: the published rows, their tables and their plots."""
