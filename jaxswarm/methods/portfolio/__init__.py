"""The default method and its members."""
