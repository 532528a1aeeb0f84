"""The swarms of the papers."""
