"""Policies and optimisers against each other, on shared draws."""
