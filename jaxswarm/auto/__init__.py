"""The default method: a portfolio of strategies that share one budget."""
