"""The recipes: one for each front door."""
