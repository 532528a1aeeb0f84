"""`js.solve` and `js.Asker`, and the argument handling that all entry points share."""
