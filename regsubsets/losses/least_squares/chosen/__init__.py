"""The chosen least-squares model, as statsmodels results."""
