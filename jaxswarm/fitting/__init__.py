"""`js.fit`: least squares and maximum likelihood, with standard errors."""
