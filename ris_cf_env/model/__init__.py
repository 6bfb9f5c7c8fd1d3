"""The system: scenarios, problems, the score and the built-in precoder."""
