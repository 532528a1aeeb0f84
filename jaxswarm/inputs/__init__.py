"""Checking and reading what people type."""
