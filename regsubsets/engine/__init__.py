"""What holds for any loss: the space of models, goals, criteria, moves and scheduling."""
