"""Checks the input once, and turns it into an immutable Design."""
