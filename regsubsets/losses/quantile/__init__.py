"""Least absolute deviations: the cvxpy program, its exact vertex, and McKean and Schrader's inference."""
