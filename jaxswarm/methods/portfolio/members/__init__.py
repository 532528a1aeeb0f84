"""The members other than the descents."""
