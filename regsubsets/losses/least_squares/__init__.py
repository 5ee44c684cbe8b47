"""Least squares: every fit from one factorisation, a compiled exact search, and statsmodels' results."""
