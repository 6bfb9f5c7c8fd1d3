"""The envs, and the one simulator under them."""
