"""The plots, which are drawn from plain frames."""
