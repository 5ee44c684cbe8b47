"""The tests mirror the package. Expected values come from brute force, statsmodels, R or a paper."""
