"""The exact search by branch and bound, and the greedy ones."""
