"""Generalised linear models: a file for each family, and what they share."""
