"""`solve`, its optimisers and its baselines."""
