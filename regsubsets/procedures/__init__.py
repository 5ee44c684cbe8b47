"""One module for each question that a search answers, with its Results class."""
