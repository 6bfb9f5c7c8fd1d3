"""Training and playing what the leaderboard publishes. `oracle.leaderboard` has its tables and plots."""
