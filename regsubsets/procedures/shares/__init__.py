"""Each term's Shapley share of the fit: its gain in R², averaged over the orders in which the terms can enter."""
