"""What the engine asks of a loss, and lower bounds on the losses of many models at once."""
