"""Versioned files and their migrations."""
