"""The models of a response of three or more levels: in order, or in none."""
