"""How the rows came about: what their weights mean, which belong together, and so how a sum of scores varies."""
