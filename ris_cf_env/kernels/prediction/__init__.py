"""Predicting a channel, and designing for draws of the prediction."""
