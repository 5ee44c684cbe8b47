"""Keeping the time, and sharing a search among threads or machines."""
