"""Standard errors, profile intervals and diagnostics of a fit."""
