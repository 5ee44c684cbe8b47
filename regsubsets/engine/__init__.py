"""Arrays in, indices and losses out. Knows no pandas, patsy or statsmodels."""
