"""The published methods, one to a file, in a folder for each family."""
