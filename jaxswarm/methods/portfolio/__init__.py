"""Running several strategies in turns, by a recipe."""
