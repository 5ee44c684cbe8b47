"""Least absolute deviations: the linear program, McKean and Schrader's inference, and the model."""
