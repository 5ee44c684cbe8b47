"""Which models may be chosen, how large each is, and how many there are."""
