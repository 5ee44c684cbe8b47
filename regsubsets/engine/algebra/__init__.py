"""The linear algebra of the columns: their rank, their dependencies, and stacks of small matrices."""
