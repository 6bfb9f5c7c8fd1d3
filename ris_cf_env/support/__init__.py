"""Checks, safe files and aliases that every package may use."""
