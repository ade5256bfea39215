"""How a solution moves with the data of its problem."""
