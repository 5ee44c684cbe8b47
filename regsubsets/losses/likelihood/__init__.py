"""The losses that are searched on exact fits of a likelihood that statsmodels also has."""
