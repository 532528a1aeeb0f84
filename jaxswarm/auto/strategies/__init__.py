"""The strategies that a recipe can name."""
