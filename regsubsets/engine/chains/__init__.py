"""Markov chains on the models, for an average over more of them than can be fitted."""
