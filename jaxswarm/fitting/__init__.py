"""Fitting a model to data: the search, the errors and the report."""
