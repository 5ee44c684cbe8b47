"""Checks that repeat the whole selection on other rows, or on another scale."""
