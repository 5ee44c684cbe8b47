"""A loss from any model class of statsmodels, or from a function that makes a model."""
