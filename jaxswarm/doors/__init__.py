"""The front doors `solve` and `Asker`, and what every front door does with its arguments."""
