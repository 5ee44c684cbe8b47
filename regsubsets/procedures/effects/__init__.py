"""Effect plots: the prediction of a chosen or an averaged model against each of its variables."""
