"""Any other likelihood: that of a model of statsmodels, or of one that has a name here."""
