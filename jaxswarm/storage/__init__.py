"""Versioned files, their migrations, and which process writes them."""
