"""Training: one loop, and a learner per algorithm."""
